#include "mutator/text.h"

#include "base/random.h"

#define MOST_TOKENS 8
/* An entry is text if this many of its first bytes are, but for a quarter. */
#define SAMPLED_BYTES 32

bool carve_is_text(const struct carve_entry *text)
{
    size_t sampled = carve_min(text->size, SAMPLED_BYTES), odd = 0;
    for (size_t i = 0; i < sampled; i++)
        odd += (uint8_t)(text->data[i] - '\t') > '~' - '\t';
    return odd <= sampled / 4;
}

/* A token is a word, or any other byte. */
static size_t token_end(const struct carve_entry *text, size_t at)
{
    if (at < text->size && !carve_is_word(text->data[at]))
        return at + 1;
    while (at < text->size && carve_is_word(text->data[at]))
        at++;
    return at;
}

static struct carve_span some_tokens(const struct carve_entry *text, size_t count)
{
    size_t start = carve_random_below(text->size + 1);
    while (start && start < text->size && carve_is_word(text->data[start]) && carve_is_word(text->data[start - 1]))
        start--;
    size_t end = start;
    while (count--)
        end = token_end(text, end);
    return (struct carve_span){start, end};
}

static struct carve_span some_lines(const struct carve_entry *text, size_t count)
{
    size_t start = carve_random_below(text->size + 1);
    while (start && text->data[start - 1] != '\n')
        start--;
    size_t end = start;
    while (count && end < text->size)
        count -= text->data[end++] == '\n';
    return (struct carve_span){start, end};
}

static void graft(struct carve_entry *text, struct carve_span old, const struct carve_entry *other,
                  struct carve_span piece)
{
    carve_entry_replace(text, old, other->data + piece.start, piece.end - piece.start);
}

void carve_edit_text(struct carve_entry *text, const struct carve_entry *other)
{
    enum { ADD_LETTER, SET_LETTER, SET_SIGN, SET_TOKEN, SET_TOKENS, DROP_TOKENS, SET_LINES, KEEP_LINES, EDITS };
    uint8_t letter = (uint8_t)('a' + carve_random_below(26)), sign = (uint8_t)(' ' + carve_random_below(95));
    struct carve_span span = some_tokens(text, 1);
    switch (carve_random_below(EDITS)) {
    case ADD_LETTER:
        carve_entry_replace(text, (struct carve_span){span.end, span.end}, &letter, 1);
        break;
    case SET_LETTER:
        span.start += carve_random_below(span.end - span.start);
        carve_entry_replace(text, (struct carve_span){span.start, carve_min(span.start + 1, span.end)}, &letter, 1);
        break;
    case SET_SIGN:
        carve_entry_replace(text, (struct carve_span){span.start, carve_random_below(2) ? span.start : span.end}, &sign,
                            1);
        break;
    case SET_TOKEN:
        graft(text, span, other, some_tokens(other, 1));
        break;
    case SET_TOKENS:
        graft(text, some_tokens(text, carve_random_below(3)), other,
              some_tokens(other, 1 + carve_random_below(MOST_TOKENS)));
        break;
    case DROP_TOKENS:
        carve_entry_replace(text, some_tokens(text, 1 + carve_random_below(MOST_TOKENS)), &sign, 0);
        break;
    case SET_LINES:
        graft(text, some_lines(text, carve_random_below(2)), other, some_lines(other, 1));
        break;
    default:
        span = some_lines(text, 1 + carve_random_below(2));
        carve_copy(text->data, text->data + span.start, text->size = span.end - span.start);
    }
}
