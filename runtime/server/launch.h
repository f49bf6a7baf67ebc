/* Starts the whole program, in a child of the fork server. */
#ifndef CARVE_LAUNCH_H
#define CARVE_LAUNCH_H

#include "base/wire.h"

struct carve_launch_site {
    int folder, output;
    bool is_audited;
    char **later_arguments; /* if the program has started itself again. It then needs none of the above */
};

/* The job may name another build of the program, which then takes the place of this one. */
_Noreturn void carve_launch(struct carve_bytes *wire, const struct carve_launch_site *site);

/* `hook` is called in each run, just before the program starts. */
void carve_launch_with(void (*hook)(void));

#endif
