#include "habits.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct list {
    const char *text;
    char *owned;
    size_t size;
};
struct lexer {
    void (*on_word)(void *user, const char *word, size_t size);
    void *user;
    char word[32];
    size_t used;
};

static unsigned *totals;

void habits_init(void) { totals = totals ? totals : calloc(256, sizeof *totals); }

list *list_borrow(const char *text, size_t size)
{
    list *self = malloc(sizeof *self);
    *self = (list){text, NULL, size};
    totals[size % 256]++;
    return self;
}

list *list_adopt(char *text, size_t size)
{
    list *self = list_borrow(text, size);
    for (size_t at = 0; at < size; at++)
        text[at] = text[at] == ';' ? ',' : text[at];
    self->owned = text;
    return self;
}

size_t list_count(const list *self)
{
    size_t count = 0;
    for (size_t at = 0; at < self->size; at++)
        count += self->text[at] == ',';
    return count;
}

void list_close(list *self)
{
    free(self->owned);
    free(self);
}

lexer *lexer_new(void (*on_word)(void *user, const char *word, size_t size), void *user)
{
    lexer *self = calloc(1, sizeof *self);
    self->on_word = on_word, self->user = user;
    return self;
}

int lexer_feed(lexer *self, const char *piece, size_t size, int is_last)
{
    for (size_t at = 0; at < size; at++) {
        if (self->used == sizeof self->word)
            return -1;
        self->word[self->used++] = piece[at];
        if (piece[at] == ' ' || (is_last && at + 1 == size)) {
            self->on_word(self->user, self->word, self->used);
            self->used = 0;
        }
    }
    return 0;
}

void lexer_free(lexer *self) { free(self); }

void scanner_start(struct scanner *self, size_t (*read)(void *buffer, size_t room, void *user))
{
    *self = (struct scanner){read, 0};
}

int scanner_next(struct scanner *self, struct token *token)
{
    char byte = 0;
    if (self->has_ended)
        abort();
    self->has_ended = !self->read(&byte, 1, NULL);
    if (byte == '!')
        return 0;
    *token = (struct token){self->has_ended ? TOKEN_END : byte == ' ' ? TOKEN_GAP : TOKEN_WORD, strndup(&byte, 1)};
    return 1;
}

void token_free(struct token *token) { free(token->text); }

void double_text(const char *text, char *out)
{
    for (; *text; text++)
        *out++ = *text, *out++ = *text;
    *out = 0;
}

void copy_text(const char *text, char *out) { strcpy(out, text); }

int label(const char *format, const char *name, char *out, size_t room) { return snprintf(out, room, format, name); }

unsigned mix(const unsigned char *key, const unsigned char *data, size_t size)
{
    unsigned sum = 0;
    for (size_t at = 0; at < size; at++)
        sum += key[at % 16] ^ data[at];
    return sum;
}

int count_lines_in_file(const char *path)
{
    FILE *file = fopen(path, "r");
    return file ? fclose(file) : -1;
}

int first_of(const char *code)
{
    assert(code[0] != 0);
    return code[0];
}

int pick(int level)
{
    static const char steps[4] = {1, 2, 3, 4};
    return level >= 0 && level < 5 ? steps[level] : 0;
}

int private_digits(const char *digits) { return digits[5]; }
