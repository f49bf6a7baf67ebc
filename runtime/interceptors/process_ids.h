/* The first process of a run, and a unit, see CARVE_PINNED_PID as their id. Children have their real ones. */
#ifndef CARVE_PROCESS_IDS_H
#define CARVE_PROCESS_IDS_H

#include <sys/types.h>

/* For an id that the program gives. A negative one names a group. */
pid_t carve_real_pid(pid_t shown);

#endif
