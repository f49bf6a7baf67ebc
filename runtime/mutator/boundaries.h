/* Gives each pair and each triple of a unit's integer slots their extreme values together. A bug may need two fields at
 * their limits at once, which random changes of a whole input seldom bring about. */
#ifndef CARVE_BOUNDARIES_H
#define CARVE_BOUNDARIES_H

#include "engines/entry.h"

#define CARVE_BOUNDARIES 6

uint64_t carve_boundary(size_t width, size_t number);
/* Reads the recorded entry, and where its integers are. */
void carve_boundaries_load(struct carve_bytes *wire);
/* Overwrites the entry with that step of the sweep. Returns false past the last. */
bool carve_boundaries_step(struct carve_entry *entry, uint64_t step);

#endif
