/* The sandbox inside a harness.
 * The engine shares the thread and must write wherever its user says, so Landlock cannot help. Instead seccomp turns
 * each system call that changes a file's name or contents into a signal. The handler carries it out for the engine,
 * and for the program only within the throwaway folder. Processes, sockets and signals are refused to both. */
#ifndef CARVE_UNIT_SANDBOX_H
#define CARVE_UNIT_SANDBOX_H

#include "base/base.h"

struct carve_unit_sandbox {
    const char *folder; /* the one that the program may change */
    bool writes_files;  /* the program has a file open for writing from the start */
    int timer_signal;   /* is held back during a trap */
    /* For each trapped call: whether it is the program's, and so confined. */
    bool (*on_trap)(void);
    /* The program is about to change the folder. */
    void (*on_change)(void);
};

void carve_unit_sandbox_arm(struct carve_unit_sandbox wanted);
/* False without a sandbox, where on_change never comes. */
bool carve_unit_sandbox_traps(void);
/* Bounds the size of files while the program can write one, and lifts the bound for the engine's log. */
void carve_unit_sandbox_limit_files(bool limited);

#endif
