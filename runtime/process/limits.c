/* The limits that a program sets for itself, in the system variant and in the plain one. These take the place of libc's
 * functions for the whole process. ASan calls setrlimit before it is ready. */
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/observe.h"

static int change(pid_t process, int resource, const struct rlimit *limit, struct rlimit *old)
{
    struct rlimit now, allowed;
    process = process == getpid() ? 0 : process;
    if (!limit || process || syscall(SYS_prlimit64, 0, resource, NULL, &now))
        return (int)syscall(SYS_prlimit64, process, resource, limit, old);
    switch (resource) {
    case RLIMIT_AS:
    case RLIMIT_DATA:
        /* ASan's shadow alone takes terabytes of addresses, so under any such limit its next mapping fails. */
        if (limit->rlim_cur != RLIM_INFINITY)
            carve_observe_limit(CARVE_LIMIT_RESOURCE);
        limit = NULL;
        break;
    case RLIMIT_CORE:
    case RLIMIT_FSIZE:
        /* The sandbox has lowered these, and a report is a file. */
        limit = NULL;
        break;
    case RLIMIT_NOFILE:
        /* A report takes descriptors, and raises the limit again. */
        allowed = (struct rlimit){carve_min(limit->rlim_cur, now.rlim_max), now.rlim_max};
        limit = &allowed;
        break;
    default:
        break;
    }
    return (int)syscall(SYS_prlimit64, 0, resource, limit, old);
}

CARVE_OVERRIDE int prlimit(pid_t process, enum __rlimit_resource resource, const struct rlimit *limit,
                           struct rlimit *old)
{
    return change(process, resource, limit, old);
}

CARVE_OVERRIDE int prlimit64(pid_t process, enum __rlimit_resource resource, const struct rlimit64 *limit,
                             struct rlimit64 *old)
{
    return change(process, resource, (const struct rlimit *)limit, (struct rlimit *)old);
}

CARVE_OVERRIDE int setrlimit(__rlimit_resource_t resource, const struct rlimit *limit)
{
    return change(0, resource, limit, NULL);
}

CARVE_OVERRIDE int setrlimit64(__rlimit_resource_t resource, const struct rlimit64 *limit)
{
    return change(0, resource, (const struct rlimit *)limit, NULL);
}
