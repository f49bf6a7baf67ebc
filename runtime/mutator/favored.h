/* Keeps the cheapest entry for each edge. libFuzzer breeds from its newest entries, however slow they are and however
 * well-trodden their path. Breeding from the favored entries of rare edges keeps the runs short and at the
 * frontier. */
#ifndef CARVE_FAVORED_H
#define CARVE_FAVORED_H

#include "mutator/entry.h"

void carve_favored_init(void);
/* After a run that has ended normally, and has burnt so much fuel. */
void carve_favored_note(const uint8_t *data, size_t size, uint64_t ticks);
/* The cheapest entry for an edge that few runs have taken. */
struct carve_entry carve_favored_choose(void);

#endif
