/* Writes slot values into the context, and keeps it consistent when a value changes its size: what follows the value
 * in its buffer shifts, a block of exact size is replaced, and pointers, lengths, capacities and poison follow.
 *
 * A fixed array cuts the value to fit, unless the program itself overruns the array. Another block that is sized by
 * the value, such as an output buffer, grows in proportion. */
#ifndef CARVE_SINKS_H
#define CARVE_SINKS_H

#include "base/wire.h"

void carve_sinks_load(struct carve_bytes *wire);
void carve_sinks_write(void);

#endif
