#include "mutator/syntax.h"

#include <string.h>

#include "base/random.h"
#include "mutator/keys.h"

#define MOST_TOKENS 512
#define MOST_DEPTH 32
#define LONGEST_OPERATOR 3
#define PIECE_BYTES 2048
/* So many tokens are drawn in search of one of the wanted kinds. */
#define DRAWS 16

enum kind { WORD = 1, NUMBER = 2, STRING = 4, OPENER = 8, CLOSER = 16, OPERATOR = 32, SEPARATOR = 64 };
#define TERM (WORD | NUMBER | STRING | OPENER)

struct token {
    size_t start, end;
    size_t partner; /* of a bracket */
    enum kind kind;
};

struct text {
    const struct carve_entry *entry;
    struct token tokens[MOST_TOKENS];
    size_t count;
};

/* clang-format off */
static const char *const numbers[] = {
    "0", "1", "2", "3", "-1", "-2", "8", "16", "36", "64", "100", "127", "128", "255", "256", "300", "1000", "65535",
    "65536", "0.5", "-1.5", "0.0", "1e308", "1e999", "1e-320", "2147483647", "-2147483648", "4294967296",
    "9007199254740993", "9223372036854775807", "-9223372036854775808", "0x7f"};
static const char *const strings[] = {
    "\"\"", "\"a\"", "\"abc\"", "\"1\"", "\"a b,c\"", "\"%d%s\"", "\"[a-z]\"", "\"(.*)\"", "\"\\n\\t\"",
    "\"\xc3\xa9\xe2\x82\xac\""};
static const char *const operators[] = {
    "+", "-", "*", "/", "%", "^", "&", "|", "<", ">", "=", "==", "!=", "<=", ">=", "~", "<<", ">>", "&&", "||", "..",
    "//", "+=", ":", ".", " "};
/* Shapes that many languages have, and that no single step leads to. K is a key of the program's, and T a term. */
static const char *const phrases[] = {
    "K T", "K(T)", "K(T,T)", "K(T,T,T)", "K(T;T)", "K(T)T", "K(T;T;T)T", "K(T K T)T", "K T K T", "K{T}K(T)", "K T[T]",
    "T?T:T", "T K T", "K T K T K", "K T=T", "K T:T;T", "T[T]", "T[T:T]", "[T,T]", "{T:T}", "{T=T}", "(T)", "K()",
    "K=T"};
/* clang-format on */

static struct text ours, theirs;
static uint8_t piece_bytes[PIECE_BYTES];
static struct carve_entry piece = {piece_bytes, 0, sizeof piece_bytes};

static bool is_one_of(uint8_t byte, const char *set)
{
    while (*set && (uint8_t)*set != byte)
        set++;
    return *set;
}

static bool is_operator(uint8_t byte)
{
    return is_one_of(byte, "!#$%&*+-./:=?@\\^`|~");
}

/* Returns `start` if the quote is not closed. */
static size_t string_end(const struct carve_entry *entry, size_t start)
{
    for (size_t at = start + 1; at < entry->size && entry->data[at] != '\n'; at += 1 + (entry->data[at] == '\\'))
        if (entry->data[at] == entry->data[start])
            return at + 1;
    return start;
}

static struct token token_at(const struct carve_entry *entry, size_t start)
{
    const uint8_t *data = entry->data, first = data[start];
    size_t end = start + 1;
    if (carve_is_word(first)) {
        bool is_number = (uint8_t)(first - '0') < 10;
        while (end < entry->size && (carve_is_word(data[end]) || (is_number && data[end] == '.')))
            end++;
        return (struct token){start, end, 0, is_number ? NUMBER : WORD};
    }
    if (is_one_of(first, "\"'") && string_end(entry, start) > start)
        return (struct token){start, string_end(entry, start), 0, STRING};
    while (is_operator(first) && end < carve_min(entry->size, start + LONGEST_OPERATOR) && is_operator(data[end]))
        end++;
    return (struct token){start, end, 0, is_one_of(first, ",;\n") ? SEPARATOR : OPERATOR};
}

/* A bracket without a partner stays an operator, as `<` mostly is. */
static void pair_brackets(struct text *text)
{
    size_t open[MOST_DEPTH], depth = 0;
    for (size_t i = 0; i < text->count; i++) {
        uint8_t byte = text->entry->data[text->tokens[i].start];
        if (is_one_of(byte, "([{<") && depth < MOST_DEPTH)
            open[depth++] = i;
        for (size_t level = is_one_of(byte, ")]}>") ? depth : 0; level--;) {
            struct token *opener = &text->tokens[open[level]];
            uint8_t opening = text->entry->data[opener->start];
            if (opening + (opening == '(' ? 1 : 2) == byte) {
                *opener = (struct token){opener->start, opener->end, i, OPENER};
                text->tokens[i].partner = open[depth = level];
                text->tokens[i].kind = CLOSER;
            }
            if (depth == level || byte == '>')
                break;
        }
    }
}

/* Of a long text, it takes some of the lines. */
static void scan(struct text *text, const struct carve_entry *entry)
{
    size_t at = entry->size > 2 * (size_t)MOST_TOKENS ? carve_random_below(entry->size - MOST_TOKENS) : 0;
    for (size_t left = MOST_TOKENS; at && left && entry->data[at - 1] != '\n'; left--)
        at--;
    text->entry = entry;
    for (text->count = 0; at < entry->size && text->count < MOST_TOKENS;)
        at = is_one_of(entry->data[at], " \t") ? at + 1 : (text->tokens[text->count++] = token_at(entry, at)).end;
    pair_brackets(text);
}

/* Any token, if none of these kinds turns up. */
static size_t some_token(const struct text *text, unsigned kinds)
{
    size_t at = carve_random_below(text->count);
    for (size_t left = DRAWS; left-- && !(text->tokens[at].kind & kinds);)
        at = carve_random_below(text->count);
    return at;
}

static size_t last_of_group(const struct text *text, size_t at)
{
    return text->tokens[at].kind == OPENER ? text->tokens[at].partner : at;
}

static bool touches(const struct text *text, size_t at, unsigned kinds)
{
    return at < text->count && text->tokens[at].kind & kinds && text->tokens[at].start == text->tokens[at - 1].end;
}

/* Whether the token joins the word behind it to what stands before it. */
static bool is_member(const struct text *text, size_t at)
{
    return touches(text, at, OPERATOR) && touches(text, at + 1, WORD) &&
           is_one_of(text->entry->data[text->tokens[at].start], ".:");
}

static struct carve_span term_around(const struct text *text, size_t first)
{
    size_t last = last_of_group(text, first);
    while (touches(text, last + 1, OPENER) || is_member(text, last + 1))
        last = text->tokens[last + 1].kind == OPENER ? text->tokens[last + 1].partner : last + 2;
    if (first && touches(text, first, OPENER) && text->tokens[first - 1].kind == WORD)
        first--;
    while (first > 1 && is_member(text, first - 1) && text->tokens[first - 2].kind == WORD)
        first -= 2;
    /* A sigil belongs to its word: $1, .name, -2. */
    if (first && touches(text, first, TERM) && text->tokens[first - 1].kind == OPERATOR &&
        (first == 1 || !touches(text, first - 1, OPERATOR) || text->tokens[first - 2].kind & (OPENER | SEPARATOR)))
        first--;
    return (struct carve_span){text->tokens[first].start, text->tokens[last].end};
}

static struct carve_span some_term(const struct text *text)
{
    return term_around(text, some_token(text, TERM));
}

static struct carve_span item_around(const struct text *text, size_t first)
{
    size_t last = last_of_group(text, first);
    while (first && !(text->tokens[first - 1].kind & (OPENER | SEPARATOR)))
        first = text->tokens[first - 1].kind == CLOSER ? text->tokens[first - 1].partner : first - 1;
    while (last + 1 < text->count && !(text->tokens[last + 1].kind & (CLOSER | SEPARATOR)))
        last = last_of_group(text, last + 1);
    return (struct carve_span){text->tokens[first].start, text->tokens[last].end};
}

static struct carve_span some_item(const struct text *text)
{
    return item_around(text, some_token(text, TERM));
}

static struct carve_span some_single(const struct text *text, unsigned kinds)
{
    size_t at = some_token(text, kinds);
    return (struct carve_span){text->tokens[at].start, text->tokens[last_of_group(text, at)].end};
}

static void add_bytes(const void *data, size_t size)
{
    carve_entry_replace(&piece, (struct carve_span){piece.size, piece.size}, data, size);
}

static void add(const struct text *text, struct carve_span span)
{
    add_bytes(text->entry->data + span.start, span.end - span.start);
}

static void add_one_of(const char *const *list, size_t count)
{
    const char *chosen = list[carve_random_below(count)];
    add_bytes(chosen, strlen(chosen));
}

static void add_literal(void)
{
    if (carve_random_below(3))
        add_one_of(numbers, CARVE_COUNT(numbers));
    else
        add_one_of(strings, CARVE_COUNT(strings));
}

/* A term of the text itself is likely to have a meaning there. */
static void add_term(void)
{
    const struct text *from = carve_random_below(3) ? &theirs : &ours;
    if (carve_random_below(3))
        add(from, some_term(from));
    else
        add_literal();
}

static void add_operator(void)
{
    if (carve_random_below(2))
        add(&theirs, some_single(&theirs, OPERATOR));
    else
        add_one_of(operators, CARVE_COUNT(operators));
}

/* The one that stands beside the item, or else the one that is usual at its depth. */
static void add_separator(struct carve_span item)
{
    const struct carve_entry *entry = ours.entry;
    uint8_t next = item.end < entry->size ? entry->data[item.end] : '\n';
    add_bytes(is_one_of(next, ",;\n") ? (const char *)&next : carve_random_below(8) ? "," : ";", 1);
}

/* A call or group of the other text, with `inner` in the place of its first item. */
static void add_wrapped(struct carve_span inner)
{
    size_t opener = some_token(&theirs, OPENER), closer = last_of_group(&theirs, opener);
    struct carve_span whole = term_around(&theirs, opener),
                      hole = {theirs.tokens[opener].end, theirs.tokens[opener].end};
    if (closer > opener + 1)
        hole = item_around(&theirs, opener + 1);
    add(&theirs, (struct carve_span){whole.start, hole.start});
    add(&ours, inner);
    add(&theirs, (struct carve_span){hole.end, whole.end});
}

static void add_phrase(void)
{
    struct carve_span word = some_single(&ours, WORD);
    for (const char *next = phrases[carve_random_below(CARVE_COUNT(phrases))]; *next; next++) {
        if (*next == 'K') {
            struct carve_bytes key =
                carve_keys_like((struct carve_bytes){ours.entry->data + word.start, word.end - word.start});
            add_bytes(key.data, key.size);
        } else if (*next == 'T') {
            add_term();
        } else {
            add_bytes(next, 1);
        }
    }
}

/* With the separator that the text has in its lists. */
static void add_arguments(void)
{
    struct carve_span separator = some_single(&theirs, SEPARATOR);
    bool has_semicolons = theirs.entry->data[separator.start] == ';' || !carve_random_below(8);
    add_bytes("(", 1);
    for (size_t left = 1 + carve_random_below(1 + carve_random_below(4)); left--;) {
        add_term();
        add_bytes(!left ? ")" : has_semicolons ? ";" : ",", 1);
    }
}

static bool has_separator(struct carve_span item)
{
    return item.end < ours.entry->size && is_one_of(ours.entry->data[item.end], ",;\n");
}

/* Repeated, it gives a long list, a long literal or a deep nest. */
static struct carve_span some_repeatable(void)
{
    struct carve_span item = some_item(&ours);
    if (carve_random_below(2))
        return (struct carve_span){item.start, item.end + has_separator(item)};
    const struct token *token = &ours.tokens[some_token(&ours, TERM)];
    size_t start = token->start + (token->kind == STRING);
    return (struct carve_span){start, start + 1};
}

/* Makes the piece, and returns what it replaces. */
static struct carve_span make_piece(void)
{
    enum {
        TERMS = 3,
        LITERAL,
        ITEM,
        MORE,
        MORE_ITEMS,
        DROP,
        WRAP,
        OPERATION,
        OTHER_OPERATOR,
        GROUP,
        FILL,
        REPEAT,
        ARGUMENTS,
        PHRASE,
        PHRASE_ITEM,
        EDITS
    };
    struct carve_span old = some_term(&ours), item = some_item(&ours);
    switch (carve_random_below(EDITS)) {
    case LITERAL:
        add_literal();
        return some_single(&ours, NUMBER | STRING);
    case ITEM:
        add(&theirs, some_item(&theirs));
        return item;
    case MORE:
        add_separator(item);
        add_term();
        return (struct carve_span){item.end, item.end};
    case MORE_ITEMS:
        add_separator(item);
        add(&theirs, some_item(&theirs));
        return (struct carve_span){item.end, item.end};
    case DROP:
        if (has_separator(item))
            item.end++;
        else
            while (item.start && is_one_of(ours.entry->data[item.start - 1], ",; "))
                item.start--;
        return item;
    case WRAP:
        add_wrapped(old);
        return old;
    case OPERATION:
        add_operator();
        add_term();
        return (struct carve_span){old.end, old.end};
    case OTHER_OPERATOR:
        add_operator();
        return some_single(&ours, OPERATOR);
    case GROUP:
        add(&theirs, some_single(&theirs, OPENER));
        return carve_random_below(2) ? some_single(&ours, OPENER) : (struct carve_span){old.end, old.end};
    case FILL:
        add_term();
        old = some_single(&ours, OPENER);
        return (struct carve_span){old.start + 1, carve_max(old.start + 1, old.end - 1)};
    case ARGUMENTS:
        add_arguments();
        return carve_random_below(2) ? some_single(&ours, OPENER) : (struct carve_span){old.end, old.end};
    case PHRASE:
        add_phrase();
        return old;
    case PHRASE_ITEM:
        add_phrase();
        return item;
    case REPEAT:
        item = some_repeatable();
        for (size_t left = 1 + carve_random_below((size_t)4 << carve_random_below(7)); left--;)
            add(&ours, item);
        return (struct carve_span){item.start, item.start};
    default:
        add_term();
        return old;
    }
}

void carve_edit_syntax(struct carve_entry *entry, const struct carve_entry *other)
{
    scan(&ours, entry);
    scan(&theirs, other);
    if (!theirs.count)
        scan(&theirs, entry);
    piece.size = 0;
    struct carve_span old = {entry->size, entry->size};
    if (ours.count && theirs.count)
        old = make_piece();
    else
        add_literal();
    carve_entry_replace(entry, old, piece.data, piece.size);
}
