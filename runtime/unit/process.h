/* During a unit's call, stand-ins keep the program from changing the engine's process for good. In a system run they
 * are libc's own. */
#ifndef CARVE_PROCESS_H
#define CARVE_PROCESS_H

#include <signal.h>

void carve_process_arm(void);
void carve_process_reset(void);
void carve_exits_arm(void);
void carve_signals_reset(void);
/* What the call has asked for. */
struct sigaction *carve_signals_action(int number);

#endif
