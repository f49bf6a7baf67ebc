/* The one decoder from an engine's bytes to slot values. docs/formats.md describes the layout. */
#ifndef CARVE_DECODE_H
#define CARVE_DECODE_H

#include "base/wire.h"
#include "carve.h"

/* A first byte from here on lifts the domains, so one input in sixteen tries what system runs have not shown. */
#define CARVE_UNBOUND 0xF0

enum carve_slot_type { CARVE_INTEGER, CARVE_FLOAT, CARVE_BYTES };

struct carve_slot {
    uint64_t type, is_signed;
    size_t min_size, max_size;
    /* What system runs have shown to arrive: the range of an integer, or of the size of a string. */
    uint64_t low, high;
    /* How many bytes at each end of a string stay as recorded, where the domain applies. */
    size_t prefix, suffix;
    /* Tables of 256 bytes, or empty. The first always applies, the second where the domain does. */
    struct carve_bytes alphabet, favoured;
    size_t (*fit)(uint8_t *value, size_t size);
    struct carve_bytes recorded;
    uint8_t *value;
    size_t size;
    bool set;
};

struct carve_slots {
    struct carve_slot *items;
    size_t count;
};

extern const struct carve_slots *const carve_slots;

void carve_decode_load(struct carve_bytes *wire);
struct carve_input carve_decode_begin(const uint8_t *data, size_t size);
void carve_set_all(struct carve_input in);
/* Runs the C side of a codec, if it has one, and returns the new size. */
size_t carve_fit(const char *codec, uint8_t *value, size_t size);
/* Gives the slots that were not set their recorded values. */
void carve_decode_finish(void);
uint64_t carve_slot_integer(const struct carve_slot *slot);
/* Writes the current values as an entry that decodes to just them, and returns its size. */
size_t carve_encode(uint8_t *entry);
size_t carve_largest_entry(void);

#endif
