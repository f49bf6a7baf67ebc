/* The processes of a run, as the fork server sees them. Orphans come to the server, so it finds even those that have
 * left the run's process group. */
#ifndef CARVE_DESCENDANTS_H
#define CARVE_DESCENDANTS_H

#include <sys/types.h>

#include "base/base.h"

/* A survey looks at no more than this many, so that it stays short beside a program that forks without end. */
#define CARVE_MOST_SURVEYED 256

struct carve_descendants {
    pid_t processes[CARVE_MOST_SURVEYED]; /* parents first */
    size_t process_count, thread_count;
    pid_t busy_process, busy_thread; /* the last that is not asleep, or zero */
    uint64_t switches;               /* how often any thread has given way */
    uint64_t most_resident_bytes;
};

void carve_descendants_survey(struct carve_descendants *found);
/* After a survey: whether none of them has been awake, or on its way to wake another. */
bool carve_descendants_are_asleep(const struct carve_descendants *found);
void carve_descendants_end(pid_t group);

#endif
