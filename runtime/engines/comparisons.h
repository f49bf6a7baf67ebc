/* Stands between the program's comparisons and libFuzzer, whose hooks cost more than most of them are worth. */
#ifndef CARVE_COMPARISONS_H
#define CARVE_COMPARISONS_H

#include "base/base.h"

struct carve_comparison {
    uintptr_t place;      /* in the code */
    uint64_t left, right; /* a constant is on the left. A switch has its value on both sides */
    const uint64_t *cases;
    uint32_t case_count;
    uint8_t size;
    bool is_constant;
};

/* From the first call on, libFuzzer gets comparisons only for its value profile. The observer may be null. */
void carve_observe_comparisons(void (*observer)(const struct carve_comparison *));

#endif
