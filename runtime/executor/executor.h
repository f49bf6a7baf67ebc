/* The life of one input: begin, start the call, come back from it in whatever way, reset. */
#ifndef CARVE_EXECUTOR_H
#define CARVE_EXECUTOR_H

#include "base/wire.h"
#include "call/options.h"
#include "carve.h"

/* What the unit says about itself, besides its context and slots. */
struct carve_plan {
    bool resets_libraries;
    bool pure; /* it can reach nothing that touches files or descriptors, so their reset is skipped */
    uint64_t recorded_ticks;
    struct carve_bytes edge_ranges; /* pairs of words: the edges of the functions that it can reach */
    struct carve_bytes focus_edges; /* words: the entries of the functions whose calls are counted */
};

extern const struct carve_plan *const carve_plan;

/* An engine's adapter. It is called once, at the end of carve_init, and says how inputs are to be run. */
typedef struct carve_run_options (*carve_adapter)(void);

/* Before carve_init. Without an adapter a failure ends the process, and no input is stopped. */
void carve_attach(carve_adapter adapter);

/* For an adapter whose harness calls carve_init itself. It comes before any constructor of the harness's own. */
#define CARVE_ATTACH(adapter)                                                                                          \
    __attribute__((constructor(101))) static void attach(void)                                                         \
    {                                                                                                                  \
        carve_attach(adapter);                                                                                         \
    }

/* For an adapter that runs inputs elsewhere, and only tells the engine their outcome. */
void carve_init_without_unit(void);
/* Decodes an entry, calls the function and resets, as an emitted harness does. */
void carve_run(const uint8_t *data, size_t size);
/* The same with another call, of which the engine is told nothing. Returns whether that has returned. */
bool carve_run_aside(void (*call)(void), const uint8_t *data, size_t size);

#endif
