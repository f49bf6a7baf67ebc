/* The sandbox of a system run. Landlock confines writes to the run's folder, and seccomp covers the rest. Both pass
 * to every process that the program starts. */
#ifndef CARVE_JAIL_H
#define CARVE_JAIL_H

#include "common/base.h"

/* Once, in the fork server. Dies if the kernel cannot give a sandbox. */
void carve_jail_prepare(int folder, int reports, bool audited);
/* In each run, so that the server lies outside the run's reach. Returns the listener of an audited run, or -1. */
int carve_jail_enter(void);
bool carve_jail_allows_device(const char *path);

#endif
