/* The state that libc would keep to itself. It lives here so that it is carved and reset like any other object. */
#ifndef CARVE_PINNED_H
#define CARVE_PINNED_H

#include <stdlib.h>
#include <sys/types.h>

#include "common/base.h"

#define CARVE_PINNED_PID 4242

struct carve_libc_state {
    char **environment; /* bridge/carving/view.py names these first two */
    char *strtok_rest;
    uint64_t clock_readings, entropy_taken;
    unsigned terminal_modes_off; /* the bits of c_lflag that the program has cleared */
    struct random_data random;
    int32_t random_table[32];
    struct drand48_data drand48;
    const char *executable; /* the user's own program, which /proc/self/exe would lead to */
};

extern struct carve_libc_state carve_libc_state;
/* Whether the clock, the process id and the system's randomness are the same in every run. */
extern bool carve_pinned;

void carve_pinned_init(void);

#endif
