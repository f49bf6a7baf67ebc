/* What the program writes is a step of its trace. Its clock and its random sources are pinned, so that two runs differ
 * by their patterns alone. */
#define CARVE_PLAIN
#include <stdio.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

#include "detectors/trace.h"
#include "interceptors/pinned.h"
#include "process/in_front.h"

IN_FRONT(ssize_t, write, (int fd, const void *data, size_t size))
{
    ssize_t written = CARVE_LIBCS(write)(fd, data, size);
    if (written > 0 && fd != STDERR_FILENO)
        carve_trace_step((uintptr_t)__builtin_return_address(0) + CARVE_WRITES_OUT, carve_hash(data, (size_t)written));
    return written;
}

IN_FRONT(size_t, fwrite, (const void *data, size_t size, size_t count, FILE *stream))
{
    size_t written = CARVE_LIBCS(fwrite)(data, size, count, stream);
    if (written && stream != stderr)
        carve_trace_step((uintptr_t)__builtin_return_address(0) + CARVE_WRITES_OUT, carve_hash(data, size * written));
    return written;
}

__attribute__((constructor(102))) static void start(void)
{
    carve_pin();
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments bring their own */
#define PINNED(type, name, parameters, arguments)                                                                      \
    type carve_libc_##name parameters;                                                                                 \
    IN_FRONT(type, name, parameters)                                                                                   \
    {                                                                                                                  \
        return carve_pinned_process() ? carve_libc_##name arguments : CARVE_LIBCS(name) arguments;                     \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
PINNED(int, clock_gettime, (clockid_t clock, struct timespec *now), (clock, now))
PINNED(int, gettimeofday, (struct timeval * now, struct timezone *zone), (now, zone))
PINNED(time_t, time, (time_t * now), (now))
PINNED(clock_t, clock, (void), ())
PINNED(ssize_t, getrandom, (void *buffer, size_t size, unsigned flags), (buffer, size, flags))
PINNED(int, getentropy, (void *buffer, size_t size), (buffer, size))
PINNED(uint32_t, arc4random, (void), ())
