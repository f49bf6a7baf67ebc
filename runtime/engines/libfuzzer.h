/* What the adapter for libFuzzer offers to a custom mutator that learns from the runs. */
#ifndef CARVE_LIBFUZZER_H
#define CARVE_LIBFUZZER_H

#include "base/base.h"

struct carve_mutator {
    void (*init)(void); /* once the unit is loaded */
    void (*before_call)(size_t size);
    /* It takes the edge counters. Returns whether libFuzzer is to keep the entry. */
    bool (*after_call)(const uint8_t *data, size_t size);
};

/* Before carve_init. */
void carve_libfuzzer_add_mutator(const struct carve_mutator *added);

#endif
