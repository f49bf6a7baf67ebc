#include "engines/stretch.h"

#include "base/random.h"

#define LEAST_GROWTH ((size_t)128)
/* Of ten, so many go on to the next doubling. */
#define DOUBLINGS_IN_TEN 7
#define LONGEST_PHRASE 6
#define ATTEMPTS 32
#define FILLER 'A'

size_t carve_stretch_growth(const struct carve_entry *entry)
{
    size_t growth = LEAST_GROWTH, room = entry->room - entry->size;
    while (growth < room && carve_random_below(10) < DOUBLINGS_IN_TEN)
        growth *= 2;
    return carve_min(growth + carve_random_below(growth / 4), room);
}

size_t carve_stretch_repeat(struct carve_entry *entry, struct carve_span piece, size_t growth)
{
    size_t size = piece.end - piece.start;
    growth = carve_min(growth, entry->room - entry->size);
    growth -= size ? growth % size : 0;
    uint8_t *gap = entry->data + piece.end;
    carve_copy(gap + growth, gap, entry->size - piece.end);
    if (!size)
        carve_fill(gap, FILLER, growth);
    for (size_t done = 0; size && done < growth; done = 2 * done + size)
        carve_copy(gap + done, gap - size, carve_min(size + done, growth - done));
    entry->size += growth;
    return growth;
}

static bool is_in_line(uint8_t byte)
{
    return byte != '\n';
}

static struct carve_span run_around(const struct carve_entry *entry, size_t at, bool (*belongs)(uint8_t))
{
    struct carve_span run = {at, at};
    while (run.start && belongs(entry->data[run.start - 1]))
        run.start--;
    while (run.end < entry->size && belongs(entry->data[run.end]))
        run.end++;
    return run;
}

/* Words, or other single bytes. */
static struct carve_span tokens_from(const struct carve_entry *entry, size_t at, size_t count)
{
    struct carve_span span = {at, at};
    if (at < entry->size && carve_is_word(entry->data[at]))
        span.start = run_around(entry, at, carve_is_word).start;
    while (count-- && span.end < entry->size)
        span.end = carve_is_word(entry->data[span.end]) ? run_around(entry, span.end, carve_is_word).end : span.end + 1;
    return span;
}

/* Repeats a bracket with the tokens before it, and its partner as often. */
static bool nest(struct carve_entry *entry, size_t growth)
{
    for (size_t left = entry->size ? ATTEMPTS : 0; left--;) {
        size_t at = carve_random_below(entry->size), start = at, end = at;
        uint8_t opener = entry->data[at], closer = opener + (opener == '(' ? 1 : 2);
        if (opener != '(' && opener != '[' && opener != '{' && opener != '<')
            continue;
        for (size_t tokens = carve_random_below(3); tokens-- && start;)
            start = tokens_from(entry, start - 1, 1).start;
        for (size_t depth = 1; depth && ++end < entry->size;)
            depth += (size_t)(entry->data[end] == opener) - (entry->data[end] == closer);
        size_t levels = growth / (at + 2 - start);
        if (end < entry->size)
            carve_stretch_repeat(entry, (struct carve_span){end, end + 1}, levels);
        carve_stretch_repeat(entry, (struct carve_span){start, at + 1}, levels * (at + 1 - start));
        return true;
    }
    return false;
}

/* Takes a number for the length of what follows it, and lengthens both. */
static bool lengthen_counted(struct carve_entry *entry, size_t growth)
{
    for (size_t left = ATTEMPTS; left--;) {
        struct carve_format format = {(size_t)1 << carve_random_below(3), carve_random_below(2)};
        size_t at = carve_random_below(entry->size), after = at + format.width;
        uint64_t length = after <= entry->size ? carve_integer_read(entry->data + at, format) : 0;
        if (!length || length > entry->size - after)
            continue;
        growth = carve_min(growth, (UINT64_MAX >> (64 - 8 * format.width)) - length);
        size_t end = after + length;
        length += carve_stretch_repeat(entry, (struct carve_span){end - carve_random_below(2), end}, growth);
        carve_integer_write(entry->data + at, format, length);
        return true;
    }
    return false;
}

void carve_stretch(struct carve_entry *entry, size_t growth)
{
    enum { LETTERS, BYTE, TOKENS, LINE, NEST, COUNTED, KINDS };
    size_t at = carve_random_below(entry->size), kind = carve_random_below(KINDS);
    struct carve_span piece = {at, carve_min(at + 1, entry->size)};
    if (kind == LETTERS) {
        carve_stretch_by(entry, growth);
        return;
    }
    if ((kind == NEST && nest(entry, growth)) || (kind == COUNTED && lengthen_counted(entry, growth)))
        return;
    if (kind == TOKENS)
        piece = tokens_from(entry, at, 1 + carve_random_below(LONGEST_PHRASE));
    if (kind == LINE) {
        piece = run_around(entry, at, is_in_line);
        piece.end += piece.end < entry->size;
    }
    carve_stretch_repeat(entry, piece, growth);
}

static struct carve_span some_text(const struct carve_entry *entry)
{
    size_t at = carve_random_below(entry->size + 1), kind = carve_random_below(5);
    return kind ? run_around(entry, at, kind > 2 ? is_in_line : carve_is_word) : (struct carve_span){0, entry->size};
}

void carve_stretch_by(struct carve_entry *entry, size_t growth)
{
    size_t end = some_text(entry).end;
    carve_stretch_repeat(entry, (struct carve_span){end, end}, growth);
}

void carve_stretch_to(struct carve_entry *entry, size_t length)
{
    struct carve_span text = some_text(entry);
    size_t growth = length - carve_min(length, text.end - text.start);
    carve_stretch_repeat(entry, (struct carve_span){text.end, text.end}, growth);
}
