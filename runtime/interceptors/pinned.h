/* The state that libc would keep to itself. It lives here so that it is carved and reset like any other object. */
#ifndef CARVE_PINNED_H
#define CARVE_PINNED_H

#include <stdlib.h>
#include <sys/types.h>

#include "base/base.h"

#define CARVE_THREAD_KEYS 24

/* New members go to the end: an older context is shorter. */
struct carve_libc_state {
    char **environment; /* bridge/carving/view.py names these first two */
    char *strtok_rest;
    uint64_t clock_readings, entropy_taken;
    unsigned terminal_modes_off; /* the bits of c_lflag that the program has cleared */
    struct random_data random;
    int32_t random_table[32];
    struct drand48_data drand48;
    const char *executable; /* the user's own program, which /proc/self/exe would lead to */
    uint64_t keys_used;     /* a bit for each key that the program has from pthread_key_create */
    void *specific[CARVE_THREAD_KEYS];
    pthread_t self;
};

extern const struct carve_libc_state *const carve_pinned_state;

void carve_pinned_init(void);
/* From now on the clock, the process id and the system's randomness are the same in every run. */
void carve_pin(void);
/* The real id of the process whose id is pinned, or 0. */
pid_t carve_pinned_process(void);
/* Notes `environ`, as the program's environment. */
void carve_pinned_save_environment(void);
/* That too, and this thread's id and its values of the program's keys. */
void carve_pinned_save_for_context(void);
void carve_pinned_set_executable(const char *path);
void carve_pinned_set_terminal_modes_off(unsigned modes);

#endif
