/* How a unit's call has ended, and the jumps that end it early. */
#ifndef CARVE_OUTCOME_H
#define CARVE_OUTCOME_H

#include "base/base.h"
#include "carve.h"

/* How a call ended. */
enum carve_ending { CARVE_RETURNED, CARVE_EXITED, CARVE_JUMPED, CARVE_FAILED, CARVE_TOO_SLOW, CARVE_TOO_BIG };

/* Enough to show the cycle of a recursion twice. bridge/system/reports.py keeps as many. */
#define CARVE_FAILURE_FRAMES 32

struct carve_outcome {
    enum carve_ending ending;
    int64_t status;                         /* of exit */
    const char *kind;                       /* of a failure, or the type of an exception that has left the call */
    uintptr_t frames[CARVE_FAILURE_FRAMES]; /* the innermost of the program's own, as offsets in its image */
    uint64_t ticks;
};

extern const struct carve_outcome *const carve_outcome;

void carve_outcome_init(void);
/* For each input. The call counts as returned until it escapes. */
void carve_outcome_clear(void);
/* All frames of the call lie below this address. */
void carve_outcome_set_stack_top(uintptr_t top);
void carve_outcome_set(struct carve_outcome whole);
void carve_outcome_set_ticks(uint64_t ticks);
void carve_outcome_set_exception(const char *type);

/* Before a jump or an exit: clears the red zones of the frames that it skips. */
void carve_abandon_frames(void);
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

#endif
