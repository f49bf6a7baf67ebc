/* For an engine without our mutator. Now and then, before one of its entries, the harness runs a stretched copy of it.
 * The engine learns nothing of that run, so its corpus stays short. A copy that fails is saved like any entry. */
#ifndef CARVE_LONG_ENTRIES_H
#define CARVE_LONG_ENTRIES_H

#include "call/options.h"

/* It adds nothing unless failures are saved: where they end the process, the engine would blame its own entry. */
struct carve_run_options carve_long_entries_add(struct carve_run_options options);

#endif
