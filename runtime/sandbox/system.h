/* The sandbox of a system run. Landlock confines writes to the run's folder, and seccomp covers the rest. Both pass
 * to every process that the program starts. */
#ifndef CARVE_SYSTEM_SANDBOX_H
#define CARVE_SYSTEM_SANDBOX_H

#include "base/base.h"

/* Once, in the fork server. Dies if the kernel cannot give a sandbox. */
void carve_system_sandbox_prepare(int folder, int reports, bool audited);
/* In each run, so that the server lies outside the run's reach. Returns the listener of an audited run, or -1. */
int carve_system_sandbox_enter(void);
bool carve_system_sandbox_allows_device(const char *path);

#endif
