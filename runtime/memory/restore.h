/* Puts memory back as it was before the first input.
 * A small range is copied whole. A large one is write-protected, and only the pages that have faulted are copied; a
 * page that then stays unchanged for a while is protected again. So a reset costs what calls write. */
#ifndef CARVE_RESTORE_H
#define CARVE_RESTORE_H

#include "base/base.h"

void carve_restore_add(void *start, size_t size);
/* Takes the copies. The handler for faults must be in place. */
void carve_restore_arm(void);
/* For the handler: true if the fault was a first write to a protected page, which is now writable. */
bool carve_restore_fault(void *address);
/* The kernel does not fault on a protected page, it fails the system call. This comes before such a call. */
void carve_restore_expect_write(void *start, size_t size);
void carve_restore(void);

#endif
