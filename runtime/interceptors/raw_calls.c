/* The interceptor for syscall(), by which programs reach the calls that an older libc has no function for. */
#include <signal.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/base.h"
#include "interceptors/process_ids.h"

_Noreturn void carve_libc__exit(int status);
int carve_libc_close_range(unsigned first, unsigned last, int flags);
int carve_libc_close(int fd);
int carve_libc_kill(pid_t process, int number);

long carve_libc_syscall(long number, ...)
{
    long words[6];
    va_list rest;
    va_start(rest, number);
    for (size_t i = 0; i < CARVE_COUNT(words); i++)
        words[i] = va_arg(rest, long);
    va_end(rest);
    switch (number) {
    case SYS_exit_group:
        carve_libc__exit((int)words[0]);
    case SYS_close:
        return carve_libc_close((int)words[0]);
    case SYS_close_range:
        return carve_libc_close_range((unsigned)words[0], (unsigned)words[1], (int)words[2]);
    case SYS_tgkill:
        return tgkill(carve_real_pid((pid_t)words[0]), (pid_t)words[1], (int)words[2]);
    case SYS_kill:
        return carve_libc_kill((pid_t)words[0], (int)words[1]);
    default:
        return syscall(number, words[0], words[1], words[2], words[3], words[4], words[5]);
    }
}
