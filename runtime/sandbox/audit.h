/* An audited run tells which of its system calls the sandbox refused, or only pretended to carry out. Seccomp hands
 * each such call to the fork server, which notes it and answers as the filter would have. That is too slow for every
 * run.
 *
 * On request the server lets the refused calls seem to succeed. A crash that then stays away is the sandbox's doing. */
#ifndef CARVE_AUDIT_H
#define CARVE_AUDIT_H

#include <sys/types.h>

#include "base/base.h"

/* In the server, once. Each refusal becomes a line in `log`: the call's name, whether programs routinely do
 * without it, and its path, with tabs between. */
void carve_audit_init(const char *folder, const char *reports, int log);
/* In the run: passes the filter's listener to the server. */
void carve_audit_hand_over(int listener);
/* In the server, while a run lasts: the descriptor to wait for, and what to do when it is ready. */
int carve_audit_descriptor(void);
void carve_audit_serve(pid_t run, bool pretends);
void carve_audit_end(void);

#endif
