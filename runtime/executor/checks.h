/* Runs the user's own checks, after a call that has returned and before its context is reset. */
#ifndef CARVE_CHECKS_H
#define CARVE_CHECKS_H

#include "base/base.h"

/* The kind of a failed check starts so. bridge/checks/running.py agrees. */
#define CARVE_CHECK_FAILED "check failed: "

void carve_checks_begin(void);
/* Those in C run in the program's turn, so they may call it. Each runs once for an input. */
void carve_checks_run_in_call(void);
void carve_checks_run_after_call(void);
void carve_checks_end(void);
bool carve_check_has_failed(void);

/* For a driver in another language. Its check runs in the engine's turn, and calls the second if it fails. */
CARVE_OVERRIDE void carve_add_foreign_check(void (*check)(void));
CARVE_OVERRIDE void carve_foreign_check_failed(const char *place, const char *message);
/* How many of these bytes may be read. A text ends before its NUL. */
CARVE_OVERRIDE size_t carve_readable(const char *start, size_t size, bool is_text);
/* The kind of the last input's failure, or nothing. */
CARVE_OVERRIDE const char *carve_failure(void);

#endif
