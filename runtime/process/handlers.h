/* Runs the program's own handler for a fatal signal, and tells a crash from a signal that it uses on purpose.
 * The caller is a handler on the signal stack, with no fatal signal blocked. */
#ifndef CARVE_HANDLERS_H
#define CARVE_HANDLERS_H

#include <signal.h>

#include "base/base.h"

struct carve_fault {
    int number;
    siginfo_t *info;
    void *context;
    uintptr_t seal; /* shows that the frame which holds this has not been left by a jump and used again */
};

/* "SEGV" and the like, or NULL for a signal that no fault causes. */
const char *carve_fault_kind(int number);
void carve_fault_unblock(sigset_t *mask);
/* Returns NULL if the program goes on. Else it returns the fault that is to blame, which may be an earlier one. */
const struct carve_fault *carve_fault_deliver(struct carve_fault *fault, struct sigaction *action);
/* The fault whose handler is running, for code whose stack is at this address. A way out of the program is then a
 * crash. */
const struct carve_fault *carve_fault_in_hand(const void *stack);

#endif
