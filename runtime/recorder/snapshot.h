/* Carves a call: walks from its arguments and from the globals that it can reach, and writes the context.
 * Any word that points into a live object is a pointer. That needs no types, so unions, void pointers and
 * the program's own allocators work. */
#ifndef CARVE_SNAPSHOT_H
#define CARVE_SNAPSHOT_H

#include "base/format.h"
#include "base/symbols.h"

/* Where the probe at a function's entry leaves the arguments, each in a cell of its own. */
extern __thread uint8_t carve_arguments[CARVE_MAX_ARGUMENTS * CARVE_CELL_BYTES];

/* Appends the context to the journal's open record. */
void carve_snapshot(const struct carve_symbol *function, size_t argument_count, int saved_errno);

#endif
