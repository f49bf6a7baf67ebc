/* The exec family, by which a program may start itself again. */
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "process/again.h"
#include "process/in_front.h"
#include "process/redirect.h"

typedef char *const words[];

static bool is_own(const char *path)
{
    return carve_again_is_own(path ? carve_redirect(path, CARVE_SELF) : NULL);
}

IN_FRONT(int, execve, (const char *path, words arguments, words variables))
{
    return is_own(path) ? carve_again_start(arguments, variables, NULL, NULL, NULL, NULL)
                        : CARVE_LIBCS(execve)(path, arguments, variables);
}

IN_FRONT(int, execvpe, (const char *name, words arguments, words variables))
{
    return strchr(name, '/') && is_own(name) ? CARVE_OURS(execve)(name, arguments, variables)
                                             : CARVE_LIBCS(execvpe)(name, arguments, variables);
}

IN_FRONT(int, fexecve, (int fd, words arguments, words variables))
{
    char path[40];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    return is_own(path) ? CARVE_OURS(execve)(path, arguments, variables)
                        : CARVE_LIBCS(fexecve)(fd, arguments, variables);
}

IN_FRONT(int, execv, (const char *path, words arguments))
{
    return CARVE_OURS(execve)(path, arguments, environ);
}

IN_FRONT(int, execvp, (const char *name, words arguments))
{
    return CARVE_OURS(execvpe)(name, arguments, environ);
}

static int run_listed(int (*run)(const char *, words, words), const char *path, char *first, va_list rest,
                      bool has_variables)
{
    va_list counted;
    size_t count = 0;
    va_copy(counted, rest);
    for (const char *word = first; word; word = va_arg(counted, char *))
        count++;
    va_end(counted);
    char *arguments[count + 1];
    for (size_t at = 0; at <= count; at++)
        arguments[at] = at ? va_arg(rest, char *) : first;
    return run(path, arguments, has_variables ? va_arg(rest, char **) : environ);
}

#define LISTED(type, name, run, has_variables)                                                                         \
    IN_FRONT(type, name, (const char *path, char *first, ...))                                                         \
    {                                                                                                                  \
        va_list rest;                                                                                                  \
        va_start(rest, first);                                                                                         \
        int result = run_listed(CARVE_OURS(run), path, first, rest, has_variables);                                    \
        va_end(rest);                                                                                                  \
        return result;                                                                                                 \
    }
LISTED(int, execl, execve, false)
LISTED(int, execle, execve, true)
LISTED(int, execlp, execvpe, false)
