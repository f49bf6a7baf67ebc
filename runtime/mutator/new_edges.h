/* Writes down the entries that take edges which the campaign lacks, with those edges. They are few among those that
 * libFuzzer keeps, and the campaign need not run the others again to find them. */
#ifndef CARVE_NEW_EDGES_H
#define CARVE_NEW_EDGES_H

#include "engines/counters.h"

/* Reads the edges that are known. */
void carve_new_edges_load(struct carve_bytes *wire, const char *path);
/* More edges that are known, a byte for each. */
void carve_new_edges_exclude(struct carve_bytes known);
/* Returns whether the run was written down. It is `accepted` if it has ended as the recorded call did. */
bool carve_new_edges_note(const uint8_t *data, size_t size, struct carve_blocks taken, bool accepted);

#endif
