/* Watches over a run: holds it to its limits, decides when it is over, and ends all that it has started. */
#ifndef CARVE_SUPERVISOR_H
#define CARVE_SUPERVISOR_H

#include <sys/types.h>

#include "base/base.h"
#include "server/command.h"

/* `child_signals` can be read when a child has ended, and `commands` is closed when carve-bridge has gone away. */
void carve_supervisor_init(int child_signals, int commands, int folder, bool is_audited);
uint64_t carve_microseconds(void);
struct carve_reply carve_supervise(pid_t first, const struct carve_command *command, uint64_t started);

#endif
