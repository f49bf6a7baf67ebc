/* Catches what ends a call abnormally: ASan's errors, fatal signals and the timer.
 *
 * A crash ends the entry, not the process. Otherwise a shallow bug would cost a restart on most entries. The runtime
 * steps in before ASan prints its report, and jumps out of the call. Each round of a loop uses up some of a budget,
 * the *fuel*, so an endless loop is stopped in the same way, within microseconds. The hook into ASan also shows
 * which bytes a call reads: with the whole context poisoned, each read comes through it. */
#ifndef CARVE_FAILURES_H
#define CARVE_FAILURES_H

#include <stdbool.h>

/* No process can be started from inside the sandbox, so the symbolizer is started before. */
void carve_failures_start_symbolizer(void);
/* `mends_access` is asked first about each access to a protected page. True lets the program go on. */
void carve_failures_arm(bool (*mends_access)(void *address));
/* For each way out of the program. Within its own handler for a fault, that ends the input as failed, by that fault. */
void carve_failures_before_end(void);

#endif
