/* Follows the frames of the program's threads, to tell calls apart and to act on those that a job names.
 *
 * A call is named by its stack, not by its thread. Which worker of a pool takes a job differs from run to run. So
 * calls with the same stack are counted in memory that all threads and processes of a run share. */
#ifndef CARVE_PROBES_H
#define CARVE_PROBES_H

#include "base/wire.h"
#include "call/outcome.h"

/* Reads the job's calls to carve and its peeks. Returns whether the run tells how calls end. */
bool carve_probes_start(struct carve_bytes *wire);
bool carve_probes_follow_frames(void);
/* For the replay of a unit, in which no frames are followed. */
void carve_probes_trace_edges(void);
/* Ends the calls in progress on this thread. */
void carve_probes_end(enum carve_ending ending, int status);
/* When the process ends: those of its other threads count as having exited with 0, as a unit does that waits. */
void carve_probes_end_others(void);

#endif
