/* Stands between the program's comparisons and libFuzzer, whose hooks cost more than most of them are worth. */
#ifndef CARVE_COMPARISONS_H
#define CARVE_COMPARISONS_H

#include "base/wire.h"

/* An observer gets no more of a string than this. */
#define CARVE_LONGEST_STRING 48

struct carve_comparison {
    uintptr_t place;      /* in the code */
    uint64_t left, right; /* a constant is on the left. A switch has its value on both sides */
    const uint64_t *cases;
    uint32_t case_count;
    uint8_t size;
    bool is_constant;
};

/* passes/assembly.py has these numbers too. A switch counts as a comparison with a wider constant. */
enum carve_comparison_class {
    CARVE_BYTE_CONSTANT = 1,
    CARVE_BYTE = 2,
    CARVE_WIDER_CONSTANT = 4,
    CARVE_WIDER = 8,
    CARVE_ALL_CLASSES = 15,
};

/* The program need not call for a comparison of any other class. */
extern uint8_t carve_traced_classes;

static inline uint64_t carve_place_bit(uintptr_t place)
{
    return (uint64_t)1 << place % 64;
}

/* From the first call on, libFuzzer gets comparisons only for its value profile. The observer may be null. With the
 * bits of some `places`, it wants only what is compared there, which is neither a constant nor a single byte. */
void carve_observe_comparisons(void (*observer)(const struct carve_comparison *), uint64_t places);
bool carve_are_comparisons_observed(void);
/* For the observer, from another process. */
void carve_pass_on_comparison(const struct carve_comparison *made);
/* The same two for strings and blocks that differ. */
void carve_observe_strings(void (*observer)(struct carve_bytes left, struct carve_bytes right));
void carve_pass_on_strings(struct carve_bytes left, struct carve_bytes right);
/* For the rest of this input, libFuzzer ignores `strcmp` and the like, unless it has a value profile. Its own time
 * limit then does not hold either. */
void carve_hide_string_comparisons(void);

#endif
