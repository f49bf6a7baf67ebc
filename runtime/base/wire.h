/* The encoding of jobs, journals and contexts: little-endian 64-bit words, and byte strings that have their size in
 * front and at least one NUL behind, up to a multiple of eight. */
#ifndef CARVE_WIRE_H
#define CARVE_WIRE_H

#include "base/base.h"

struct carve_bytes {
    const uint8_t *data;
    size_t size;
};

#define CARVE_DAMAGED "the unit's data is damaged. Write the harness again with `carve-bridge emit`"

static inline uint64_t carve_word(struct carve_bytes *wire)
{
    if (wire->size < 8)
        carve_die(CARVE_DAMAGED);
    uint64_t word = *(const uint64_t *)wire->data;
    wire->data += 8;
    wire->size -= 8;
    return word;
}

/* The length of a list, whose items each take a word or more. */
static inline size_t carve_length(struct carve_bytes *wire)
{
    uint64_t length = carve_word(wire);
    if (length > wire->size / 8)
        carve_die(CARVE_DAMAGED);
    return length;
}

static inline struct carve_bytes carve_string(struct carve_bytes *wire)
{
    uint64_t size = carve_word(wire);
    if (size >= wire->size || carve_round_up(size + 1, 8) > wire->size)
        carve_die(CARVE_DAMAGED);
    struct carve_bytes string = {wire->data, size};
    wire->data += carve_round_up(size + 1, 8);
    wire->size -= carve_round_up(size + 1, 8);
    return string;
}

static inline const char *carve_text(struct carve_bytes *wire)
{
    return (const char *)carve_string(wire).data;
}

/* From a list of names and contents. The data is null if it has no such name. */
static inline struct carve_bytes carve_named(struct carve_bytes list, const char *name)
{
    for (size_t left = carve_length(&list); left--;) {
        bool wanted = __builtin_strcmp(carve_text(&list), name) == 0;
        struct carve_bytes contents = carve_string(&list);
        if (wanted)
            return contents;
    }
    return (struct carve_bytes){0};
}

#endif
