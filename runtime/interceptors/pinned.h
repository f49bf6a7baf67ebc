/* The state that libc would keep to itself. It lives here so that it is carved and reset like any other object. */
#ifndef CARVE_PINNED_H
#define CARVE_PINNED_H

#include <stdlib.h>
#include <sys/types.h>

#include "base/base.h"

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

extern const struct carve_libc_state *const carve_pinned_state;

void carve_pinned_init(void);
/* From now on the clock, the process id and the system's randomness are the same in every run. */
void carve_pin(void);
bool carve_is_pinned_pid(pid_t process);
/* Notes `environ`, as the program's environment. */
void carve_pinned_save_environment(void);
void carve_pinned_set_executable(const char *path);
void carve_pinned_set_terminal_modes_off(unsigned modes);

#endif
