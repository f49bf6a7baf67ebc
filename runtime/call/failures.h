/* Catches what ends a call abnormally: ASan's errors, fatal signals and the timer. */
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
