/* Stretches an entry, far or to just where a limit of the program lies: the size of a buffer or a constant that it
 * compares with, or the other operand of a comparison that the base has made. */
#ifndef CARVE_LIMITS_H
#define CARVE_LIMITS_H

#include "engines/entry.h"

void carve_limits_load(struct carve_bytes *wire);
void carve_limits_edit(struct carve_entry *entry);

#endif
