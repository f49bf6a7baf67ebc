/* Has ASan check memory that libc is about to use, or has used. Without ASan nothing is checked. */
#ifndef CARVE_RANGES_H
#define CARVE_RANGES_H

#include "base/base.h"

void carve_check_read(const void *start, size_t count, size_t unit);
void carve_check_write(const void *start, size_t count, size_t unit);

#endif
