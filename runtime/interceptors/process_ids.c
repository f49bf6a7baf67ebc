/* Interceptors for the functions that take or return the id of a process or of its group. */
#include "interceptors/process_ids.h"

#include <sched.h>
#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

#include "call/state.h"
#include "interceptors/pinned.h"

pid_t carve_real_pid(pid_t shown)
{
    pid_t pinned = abs(shown) == CARVE_PINNED_PID ? carve_pinned_process() : 0;
    return !pinned ? shown : shown < 0 ? -pinned : pinned;
}

static pid_t shown_pid(pid_t real)
{
    return real && real == carve_pinned_process() ? CARVE_PINNED_PID : real;
}

static id_t real_owner(int which, id_t who)
{
    return which == PRIO_USER ? who : (id_t)carve_real_pid((pid_t)who);
}

CARVE_RETURNS(pid_t, carve_libc_getpid, (void), carve_calling ? CARVE_PINNED_PID : shown_pid(getpid()))
CARVE_RETURNS(pid_t, carve_libc_getppid, (void), shown_pid(getppid()))
CARVE_RETURNS(pid_t, carve_libc_getpgrp, (void), shown_pid(getpgrp()))
CARVE_RETURNS(pid_t, carve_libc_getpgid, (pid_t id), shown_pid(getpgid(carve_real_pid(id))))
CARVE_RETURNS(pid_t, carve_libc_getsid, (pid_t id), shown_pid(getsid(carve_real_pid(id))))
CARVE_RETURNS(pid_t, carve_libc_tcgetpgrp, (int fd), shown_pid(tcgetpgrp(fd)))
CARVE_RETURNS(int, carve_libc_tcsetpgrp, (int fd, pid_t group), tcsetpgrp(fd, carve_real_pid(group)))
CARVE_RETURNS(int, carve_libc_setpgid, (pid_t id, pid_t group), setpgid(carve_real_pid(id), carve_real_pid(group)))
CARVE_RETURNS(int, carve_libc_getpriority, (int which, id_t who), getpriority(which, real_owner(which, who)))
CARVE_RETURNS(int, carve_libc_setpriority, (int which, id_t who, int value),
              setpriority(which, real_owner(which, who), value))
CARVE_RETURNS(int, carve_libc_sched_getaffinity, (pid_t id, size_t size, cpu_set_t *set),
              sched_getaffinity(carve_real_pid(id), size, set))
CARVE_RETURNS(int, carve_libc_sched_setaffinity, (pid_t id, size_t size, const cpu_set_t *set),
              sched_setaffinity(carve_real_pid(id), size, set))
