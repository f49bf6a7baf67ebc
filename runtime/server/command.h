/* What goes through the fork server's two pipes. bridge/system/server.py has the same layout. */
#ifndef CARVE_COMMAND_H
#define CARVE_COMMAND_H

#include <stdint.h>

enum carve_job_kind { CARVE_SYSTEM_RUN, CARVE_UNIT_REPLAY, CARVE_FIT };
enum carve_stop { CARVE_NOT_STOPPED, CARVE_OUT_OF_TIME, CARVE_OUT_OF_MEMORY };

struct carve_command {
    uint64_t kind, flags, job_size, time_limit_ms, memory_limit_bytes;
};

struct carve_reply {
    uint64_t status, stop, microseconds;
};

#endif
