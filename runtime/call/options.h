/* How an engine wants inputs to be run. */
#ifndef CARVE_RUN_OPTIONS_H
#define CARVE_RUN_OPTIONS_H

#include "base/base.h"

enum carve_fuel_policy {
    CARVE_ENDLESS,  /* the engine's own time limit applies */
    CARVE_ADAPTIVE, /* stopped inputs get a bounded share of the time, and now and then one gets much more */
    CARVE_STEADY,   /* the same for each input, for an engine that runs an input again and compares */
    CARVE_GENEROUS, /* for replays */
};

struct carve_run_options {
    bool recover; /* a failure ends the input, not the process */
    enum carve_fuel_policy fuel_policy;
    size_t largest_block; /* of the large ones. With a timer, an input may have those that the engine lets pass */
    void (*before_entry)(const uint8_t *data, size_t size); /* it may run other entries */
    void (*before_call)(size_t size);
    void (*after_call)(const uint8_t *data, size_t size);
    bool (*allows_access)(uintptr_t address, size_t size, bool write);
};

extern const struct carve_run_options *const carve_options;

/* Once, by the executor, before the first input. */
void carve_options_init(struct carve_run_options wanted);

#endif
