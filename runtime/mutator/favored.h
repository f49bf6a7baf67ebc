/* Keeps the cheapest entry for each edge. libFuzzer breeds from its newest entries, however slow they are and however
 * well-trodden their path. Breeding from the favored entries of rare edges keeps the runs short and at the
 * frontier. */
#ifndef CARVE_FAVORED_H
#define CARVE_FAVORED_H

#include "engines/counters.h"
#include "engines/entry.h"

/* Reads the edges in focus, each as often as it is to count. Once a run has taken one, most choices are among those. */
void carve_favored_init(struct carve_bytes *wire);
/* After a run that has ended normally, and has burnt so much fuel. It is `accepted` if it has ended as the recorded
 * call did. If it is the first to take an edge, this returns a lasting copy, and else an entry with null for its data.
 */
struct carve_entry carve_favored_note(const uint8_t *data, size_t size, struct carve_blocks run, uint64_t ticks,
                                      bool accepted);
/* The cheapest entry for an edge that few runs have taken. */
struct carve_entry carve_favored_choose(void);
/* Likewise, but mostly an accepted one, whose parts are likely to be well formed. */
struct carve_entry carve_favored_choose_accepted(void);

#endif
