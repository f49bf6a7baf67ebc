/* The handlers that a unit's call has asked for. They are only noted: the process keeps the runtime's. */
#ifndef CARVE_SIGNALS_H
#define CARVE_SIGNALS_H

#include <signal.h>

struct sigaction *carve_signals_action(int number);
void carve_signals_set_action(int number, const struct sigaction *action);
void carve_signals_reset(void);

#endif
