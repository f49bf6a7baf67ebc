/* Follows the frames of the program's main thread, to tell calls apart and to act on those that a job names. */
#ifndef CARVE_PROBES_H
#define CARVE_PROBES_H

#include "base/wire.h"
#include "call/outcome.h"

/* Reads the job's calls to carve and its peeks. */
void carve_probes_start(struct carve_bytes *wire);
/* Ends all calls in progress. */
void carve_probes_end(enum carve_ending ending, int status);

#endif
