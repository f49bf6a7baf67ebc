/* The life of one input: begin, start the call, come back from it in whatever way, reset. */
#ifndef CARVE_CALL_H
#define CARVE_CALL_H

#include "carve.h"
#include "common/wire.h"
#include "unit/budget.h"

#define CARVE_FAILURE_FRAMES 4

struct carve_outcome {
    enum carve_ending ending;
    int64_t status;                         /* of exit */
    const char *kind;                       /* of a failure */
    uintptr_t frames[CARVE_FAILURE_FRAMES]; /* the innermost of the program's own, as offsets in its image */
    uint64_t ticks;
};

/* What the unit says about itself, besides its context and slots. */
struct carve_plan {
    bool pure; /* it can reach nothing that touches files or descriptors, so their reset is skipped */
    uint64_t recorded_ticks;
    struct carve_bytes edge_ranges; /* pairs of words: the edges of the functions that it can reach */
    struct carve_bytes focus_edges; /* words: the entries of the functions whose calls are counted */
};

/* How an engine wants inputs to be run. */
struct carve_manner {
    bool recover; /* a failure ends the input, not the process */
    enum carve_patience patience;
    void (*before_call)(size_t size);
    void (*after_call)(const uint8_t *data, size_t size);
    bool (*allows_access)(uintptr_t address, size_t size, bool write);
    size_t largest_block; /* of the large ones. With a timer, an input may have those that the engine lets pass */
};

extern struct carve_outcome carve_outcome;
extern struct carve_plan carve_plan;
extern struct carve_manner carve_manner;

/* Each engine's adapter defines this. It runs at the end of carve_init. */
void carve_engine_init(void);

/* Decodes an entry, calls the function and resets, as an emitted harness does. */
void carve_run(const uint8_t *data, size_t size);

_Noreturn void carve_escape_from(enum carve_ending ending, int64_t status);
/* For a signal handler: `stack` is the lowest address that the call has used. */
_Noreturn void carve_escape_above(uintptr_t stack, enum carve_ending ending);
/* A longjmp to a frame of the call itself. */
_Noreturn void carve_jump_within(jmp_buf buffer, int value);
/* Notes where the call is, from a code address and a frame pointer. */
void carve_locate(uintptr_t pc, uintptr_t frame, uintptr_t stack);
/* Ends the input as failed. If the engine does not recover, it returns, with the engine's state back in place. */
void carve_fail(const char *kind, uintptr_t pc, uintptr_t frame, uintptr_t stack);
_Noreturn void carve_fail_here(const char *kind);
/* Puts the engine's or the program's streams, environment and working folder in place. */
void carve_switch_to_engine(void);
void carve_switch_to_program(void);
/* Differs for each input. */
extern uint64_t carve_input_serial;

#endif
