#include "mutator/boundaries.h"

#define MOST_INTEGERS 12
#define MOST_TOGETHER 3

static struct carve_bytes recorded;
static struct carve_span integers[MOST_INTEGERS];
static size_t integer_count;

uint64_t carve_boundary(size_t width, size_t number)
{
    uint64_t most = UINT64_MAX >> (64 - 8 * width);
    const uint64_t values[CARVE_BOUNDARIES] = {most, 0, most / 2 + 1, most / 2, 1, (uint64_t)1 << 4 * width};
    return values[number];
}

void carve_boundaries_load(struct carve_bytes *wire)
{
    recorded = carve_string(wire);
    for (size_t left = carve_length(wire); left--;) {
        size_t start = carve_word(wire), width = carve_word(wire);
        if (!width || width > 8 || start > recorded.size || width > recorded.size - start)
            carve_die(CARVE_DAMAGED);
        if (integer_count < MOST_INTEGERS)
            integers[integer_count++] = (struct carve_span){start, start + width};
    }
}

/* `set` has a bit for each integer, and the digits of `values` choose their boundaries. */
static void write_step(struct carve_entry *entry, unsigned set, uint64_t values)
{
    carve_copy(entry->data, recorded.data, entry->size = recorded.size);
    for (; set; set &= set - 1, values /= CARVE_BOUNDARIES) {
        struct carve_span span = integers[__builtin_ctz(set)];
        struct carve_format format = {span.end - span.start, false};
        carve_integer_write(entry->data + span.start, format, carve_boundary(format.width, values % CARVE_BOUNDARIES));
    }
}

bool carve_boundaries_step(struct carve_entry *entry, uint64_t step)
{
    uint64_t steps_of_set = 1;
    for (int together = 1; together <= MOST_TOGETHER && recorded.size <= entry->room; together++) {
        steps_of_set *= CARVE_BOUNDARIES;
        for (unsigned set = 1; set < 1u << integer_count; set++) {
            if (__builtin_popcount(set) != together)
                continue;
            if (step < steps_of_set) {
                write_step(entry, set, step);
                return true;
            }
            step -= steps_of_set;
        }
    }
    return false;
}
