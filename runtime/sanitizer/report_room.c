/* A report takes descriptors, and a program may have used them all up, or have forbidden itself any. The sanitizer
 * would then end it with status 1 and no word of the crash. The linker's --wrap brings its attempts to open a file
 * here. */
#include <errno.h>
#include <stddef.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/private_symbols.h"

/* For the report's file, the list of mappings and a pipe. */
#define NEEDED_FDS 8

__attribute__((weak)) int real_open_file(const char *path, int mode, int *error) __asm__("__real_" CARVE_PRIVATE_OPEN);
int wrap_open_file(const char *path, int mode, int *error) __asm__("__wrap_" CARVE_PRIVATE_OPEN);

int wrap_open_file(const char *path, int mode, int *error)
{
    struct rlimit limit;
    int fd = real_open_file(path, mode, error);
    if (fd >= 0 || !error || *error != EMFILE || syscall(SYS_prlimit64, 0, RLIMIT_NOFILE, NULL, &limit))
        return fd;
    limit.rlim_cur = limit.rlim_max;
    syscall(SYS_prlimit64, 0, RLIMIT_NOFILE, &limit, NULL);
    for (int taken = STDERR_FILENO + 1; taken <= STDERR_FILENO + NEEDED_FDS; taken++)
        syscall(SYS_close, taken);
    return real_open_file(path, mode, error);
}
