/* ASan's options for a harness. It asks for them before it is ready, so nothing here may call what it intercepts. */
#ifndef CARVE_ASAN_OPTIONS_H
#define CARVE_ASAN_OPTIONS_H

#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/sanitizer_options.h"

/* ASan gives the symbolizer this program's path in double quotes on one line, and waits for ever if that is garbled. */
static inline bool carve_can_symbolize(void)
{
    static char path[PATH_MAX];
    long size = syscall(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", path, sizeof path);
    for (long i = 0; i < size; i++)
        if (path[i] == '"' || path[i] == '\n')
            return false;
    return true;
}

#define CARVE_SHARED_OPTIONS CARVE_ASAN_ALWAYS ":" CARVE_ASAN_UNIT ":"

#define CARVE_SANITIZER_OPTIONS(own)                                                                                   \
    __attribute__((visibility("default"))) const char *__asan_default_options(void)                                    \
    {                                                                                                                  \
        return carve_can_symbolize() ? CARVE_SHARED_OPTIONS own : "symbolize=0:" CARVE_SHARED_OPTIONS own;             \
    }

#endif
