/* Runs entries on a unit with the system variant's objects, so that their edges have the numbers of system runs. */
#ifndef CARVE_REPLAY_H
#define CARVE_REPLAY_H

#include "base/wire.h"

void carve_replay(struct carve_bytes *wire);
/* Runs the C sides of codecs on a list of values. */
void carve_fit_values(struct carve_bytes *wire);

#endif
