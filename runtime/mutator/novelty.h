/* Decides which entries libFuzzer keeps: those that take an edge more often than any before, by the levels of
 * bridge/system/coverage.py. libFuzzer's own look at each counter that is not
 * zero takes a quarter of the time on a large program. */
#ifndef CARVE_NOVELTY_H
#define CARVE_NOVELTY_H

#include "engines/counters.h"

void carve_novelty_init(void);
/* Whether the counters are beyond all that it has seen. */
bool carve_novelty_note(struct carve_blocks taken);

#endif
