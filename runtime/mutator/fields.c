#include "mutator/fields.h"

#include "base/random.h"
#include "engines/stretch.h"
#include "mutator/boundaries.h"
#include "mutator/keys.h"

#define ATTEMPTS 4
#define PIECE_BYTES 4096
#define MOST_RECORDS 64

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

enum kind { INTEGER, BYTES, RECORDS };

/* A number at some distance from the start of a field. */
struct counter {
    int64_t distance;
    struct carve_format format;
    uint64_t recorded;
    size_t unit; /* the bytes for each that it counts, or zero if it counts records */
};

struct field {
    uint64_t kind;
    size_t offset, size;
    bool big_endian;
    struct carve_bytes anchor; /* what stood before it */
    struct carve_bytes end;    /* the byte that ends it, in a text */
    struct counter sizer;      /* it grows with this number, if that has a width */
    struct counter *counters;
    struct carve_bytes *values; /* with which an inner unit has reached new code */
    size_t counter_count, value_count;
};

static struct field *fields;
static size_t field_count;
static uint8_t piece[PIECE_BYTES];

static struct counter read_counter(struct carve_bytes *wire)
{
    struct counter counter;
    counter.distance = (int64_t)carve_word(wire);
    counter.format.width = carve_min(carve_word(wire), 8);
    counter.format.big_endian = carve_word(wire);
    counter.recorded = carve_word(wire);
    counter.unit = carve_word(wire);
    return counter;
}

void carve_fields_load(struct carve_bytes *wire)
{
    field_count = carve_length(wire);
    fields = carve_reserve(field_count * sizeof *fields);
    /* No item of a list takes less than a word. */
    struct counter *counters = carve_reserve(wire->size / 8 * sizeof *counters);
    struct carve_bytes *values = carve_reserve(wire->size / 8 * sizeof *values);
    for (struct field *field = fields; field < fields + field_count; field++) {
        field->kind = carve_word(wire);
        field->offset = carve_word(wire);
        field->size = carve_word(wire);
        field->big_endian = carve_word(wire);
        field->anchor = carve_string(wire);
        field->end = carve_string(wire);
        field->sizer = read_counter(wire);
        field->counters = counters;
        for (size_t left = field->counter_count = carve_length(wire); left--;)
            *counters++ = read_counter(wire);
        field->values = values;
        for (size_t left = field->value_count = carve_length(wire); left--;)
            *values++ = carve_string(wire);
        if (field->kind == INTEGER && (!field->size || field->size > 8))
            carve_die(CARVE_DAMAGED);
    }
}

bool carve_fields_are_known(void)
{
    return field_count;
}

/* Where it was, unless the entry has shifted. Another place behind the same bytes is often a field of the same kind. */
static size_t locate(const struct field *field, const struct carve_entry *entry)
{
    struct carve_bytes anchor = field->anchor;
    size_t same = 0;
    for (size_t i = 0; i < anchor.size && anchor.size <= field->offset && field->offset <= entry->size; i++)
        same += entry->data[field->offset - anchor.size + i] == anchor.data[i];
    bool is_there = 2 * same >= anchor.size && field->offset <= entry->size;
    size_t at = is_there && carve_random_below(4) ? CARVE_NOWHERE : carve_entry_find(entry, anchor.data, anchor.size);
    return at != CARVE_NOWHERE ? at + anchor.size : is_there ? field->offset : CARVE_NOWHERE;
}

static bool is_inside(const struct counter *counter, const struct carve_entry *entry, size_t start)
{
    size_t at = start + (size_t)counter->distance;
    return counter->format.width && at <= entry->size && counter->format.width <= entry->size - at;
}

static uint64_t count_of(const struct counter *counter, const struct carve_entry *entry, size_t start)
{
    return carve_integer_read(entry->data + start + counter->distance, counter->format);
}

static size_t end_of(const struct field *field, const struct carve_entry *entry, size_t start)
{
    size_t size = field->size;
    if (is_inside(&field->sizer, entry, start))
        size += (count_of(&field->sizer, entry, start) - field->sizer.recorded) * field->sizer.unit;
    else if (field->end.size)
        for (size = 0; start + size < entry->size && entry->data[start + size] != field->end.data[0];)
            size++;
    return size <= entry->size - start ? start + size : CARVE_NOWHERE;
}

static void recount(const struct field *field, struct carve_entry *entry, size_t start, int64_t bytes, int64_t records)
{
    for (const struct counter *counter = field->counters; counter < field->counters + field->counter_count; counter++) {
        int64_t change = counter->unit ? bytes / (int64_t)counter->unit : records;
        if (is_inside(counter, entry, start))
            carve_integer_write(entry->data + start + counter->distance, counter->format,
                                count_of(counter, entry, start) + (uint64_t)change);
    }
}

static void replace(const struct field *field, struct carve_entry *entry, size_t start, struct carve_span old,
                    size_t size)
{
    size_t before = entry->size;
    carve_entry_replace(entry, old, piece, size);
    recount(field, entry, start, (int64_t)(entry->size - before), (size > 0) - (old.end > old.start));
}

static size_t take(const uint8_t *data, size_t size)
{
    carve_copy(piece, data, size = carve_min(size, sizeof piece));
    return size;
}

static void edit_integer(const struct field *field, uint8_t *at)
{
    enum { BOUNDARY, NEAR, SMALL, POWER, KEY, EDITS };
    struct carve_format format = {field->size, field->big_endian};
    uint64_t value = carve_integer_read(at, format);
    switch (carve_random_below(EDITS)) {
    case BOUNDARY:
        value = carve_boundary(format.width, carve_random_below(CARVE_BOUNDARIES));
        break;
    case NEAR:
        value += carve_random_below(9) - 4;
        break;
    case POWER:
        value = ((uint64_t)1 << carve_random_below(8 * format.width)) - carve_random_below(2);
        break;
    case KEY:
        if (carve_keys_other_number(&value))
            break;
        /* fall through */
    default:
        value = carve_random_below((size_t)4 << carve_random_below(5));
    }
    carve_integer_write(at, format, value);
}

static size_t some_record(const struct field *field, const struct carve_entry *entry, size_t start)
{
    size_t chosen = CARVE_NOWHERE, most = MOST_RECORDS, end;
    for (const struct counter *counter = field->counters; counter < field->counters + field->counter_count; counter++)
        if (!counter->unit && is_inside(counter, entry, start))
            most = carve_min(most, count_of(counter, entry, start));
    for (size_t count = 0; count < most && (end = end_of(field, entry, start)) != CARVE_NOWHERE; start = end)
        chosen = carve_random_below(++count) ? chosen : start;
    return chosen;
}

static bool edit_records(const struct field *field, struct carve_entry *entry, size_t start,
                         const struct carve_entry *other)
{
    enum { DROP, MOVE, REPEAT, ADD, EXCHANGE, EDITS };
    size_t edit = carve_random_below(EDITS), at = some_record(field, entry, start);
    const struct carve_entry *from = edit >= ADD ? other : entry;
    size_t first = edit >= ADD ? locate(field, other) : start;
    size_t taken = first == CARVE_NOWHERE ? first : some_record(field, from, first);
    if (at == CARVE_NOWHERE || taken == CARVE_NOWHERE)
        return false;
    struct carve_span source = {taken, end_of(field, from, taken)}, old = {at, at};
    size_t size = take(from->data + source.start, source.end - source.start);
    if (edit == DROP || edit == MOVE) {
        replace(field, entry, start, source, 0);
        old.start = old.end = at > taken ? at - (source.end - source.start) : at;
    } else if (edit == EXCHANGE) {
        old.end = end_of(field, entry, at);
    }
    if (edit != DROP && old.end <= entry->size)
        replace(field, entry, start, old, size);
    return true;
}

static bool edit(const struct field *field, struct carve_entry *entry, const struct carve_entry *other)
{
    size_t start = locate(field, entry), end = start == CARVE_NOWHERE ? start : end_of(field, entry, start);
    if (end == CARVE_NOWHERE)
        return false;
    if (field->kind == RECORDS)
        return edit_records(field, entry, start, other);
    if (field->value_count && carve_random_below(2)) {
        struct carve_bytes value = field->values[carve_random_below(field->value_count)];
        replace(field, entry, start, (struct carve_span){start, end}, take(value.data, value.size));
    } else if (field->kind == INTEGER) {
        edit_integer(field, entry->data + start);
    } else {
        size_t size = take(entry->data + start, end - start);
        size = LLVMFuzzerMutate(piece, size, carve_min(sizeof piece, size + ((size_t)4 << carve_random_below(7))));
        replace(field, entry, start, (struct carve_span){start, carve_min(end, start + sizeof piece)}, size);
    }
    return true;
}

bool carve_fields_edit(struct carve_entry *entry, const struct carve_entry *other)
{
    for (size_t left = field_count ? ATTEMPTS : 0; left--;)
        if (edit(&fields[carve_random_below(field_count)], entry, other))
            return true;
    return false;
}

bool carve_fields_stretch(struct carve_entry *entry, size_t growth)
{
    for (size_t left = field_count ? 4 * ATTEMPTS : 0; left--;) {
        const struct field *field = &fields[carve_random_below(field_count)];
        size_t start = field->kind == INTEGER ? CARVE_NOWHERE : locate(field, entry);
        size_t end = start == CARVE_NOWHERE ? start : end_of(field, entry, start);
        if (end == CARVE_NOWHERE || end == start)
            continue;
        size_t size = field->kind == RECORDS ? end - start : 1;
        /* No further than the narrowest of its numbers can count. */
        for (const struct counter *counter = field->counters; counter < field->counters + field->counter_count;
             counter++)
            if (is_inside(counter, entry, start) && counter->format.width < 4) {
                uint64_t most = carve_boundary(counter->format.width, 0) - count_of(counter, entry, start);
                growth = carve_min(growth, most * (counter->unit ? counter->unit : size));
            }
        growth = carve_stretch_repeat(entry, (struct carve_span){end - size, end}, growth);
        recount(field, entry, start, (int64_t)growth, (int64_t)(growth / size));
        return true;
    }
    return false;
}
