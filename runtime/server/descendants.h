/* The processes of a run, as the fork server sees them. Orphans come to the server, so it finds even those that have
 * left the run's process group. */
#ifndef CARVE_DESCENDANTS_H
#define CARVE_DESCENDANTS_H

#include <sys/types.h>

#include "base/base.h"

struct carve_descendants {
    bool are_busy; /* one of them is not asleep */
    uint64_t most_resident_bytes;
};

struct carve_descendants carve_descendants_survey(void);
void carve_descendants_end(pid_t group);

#endif
