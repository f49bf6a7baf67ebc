#include "habits.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

int private_digits(const char *digits);
static const char *unread;

static void test_lists(void)
{
    list *items = list_borrow("oak,elm,", 8);
    assert(list_count(items) == 2);
    list_close(items);
    items = list_adopt(memcpy(malloc(6), "a;b;c;", 6), 6);
    assert(list_count(items) == 3);
    list_close(items);
}

static void check_word(void *user, const char *word, size_t size)
{
    char copy[8] = "";
    memcpy(copy, word, size);
    ++*(int *)user;
}

static void test_pieces(const char *text)
{
    int words = 0;
    lexer *slow = lexer_new(check_word, &words);
    for (; *text; text++)
        assert(lexer_feed(slow, text, 1, !text[1]) == 0);
    lexer_free(slow);
}

static size_t read_next(void *buffer, size_t room, void *user)
{
    return *unread ? (*(char *)buffer = *unread++, 1) : 0;
}

static void test_tokens(const char *text)
{
    struct scanner scanner;
    struct token token;
    unread = text;
    scanner_start(&scanner, read_next);
    do {
        assert(scanner_next(&scanner, &token));
        token_free(&token);
    } while (token.kind != TOKEN_END);
}

static void test_doubling(const char *text)
{
    char *out = malloc(2 * strlen(text) + 1);
    double_text(text, out);
    free(out);
}

int main(void)
{
    static const unsigned char key[16] = {1, 2, 0, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16};
    char out[32];
    habits_init();
    test_lists();
    test_pieces("north by west");
    test_tokens("to be");
    test_doubling("ab");
    test_doubling("seven");
    copy_text("short", out);
    label("<%s>", "name", out, sizeof out);
    mix(key, (const unsigned char *)"\x01\x02\x03", 3);
    assert(count_lines_in_file("missing.txt") == -1);
    assert(first_of("x1") == 'x' && pick(2) == 3 && private_digits("123456") == '6');
    return 0;
}
