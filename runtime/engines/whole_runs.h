/* A campaign's harness where no unit can run the whole program: each entry becomes a system run behind a fork server
 * that carve-bridge shares with it. The engine and the mutator get that run's edges and comparisons as they get a
 * unit's.
 */
#ifndef CARVE_WHOLE_RUNS_H
#define CARVE_WHOLE_RUNS_H

#include "base/wire.h"

/* bridge/system/executor.py writes the plan. */
void carve_whole_runs_init(struct carve_bytes plan);
void carve_whole_runs_run(const uint8_t *data, size_t size);

#endif
