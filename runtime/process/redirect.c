#include "process/redirect.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SHARED_MEMORY "/dev/shm/"

static const char *run_folder = ".";

void carve_redirect_set_folder(const char *folder)
{
    run_folder = folder[0] ? folder : ".";
}

const char *carve_redirect_shared_in(char moved[PATH_MAX], const char *prefix, const char *name)
{
    snprintf(moved, PATH_MAX, "%s/.shm-%s%s", run_folder, prefix, name);
    return moved;
}

/* It reads no further than the first difference, and unlike strncmp is not taken for a comparison of the program's. */
static const char *after(const char *text, const char *prefix)
{
    while (text && *prefix)
        text = *text == *prefix++ ? text + 1 : NULL;
    return text;
}

/* What follows "/proc/self/", however the process is named there. */
static const char *in_own_process(const char *path)
{
    const char *process = after(path, "/proc/"), *rest;
    if (!process)
        return NULL;
    if ((rest = after(process, "self/")) || (rest = after(process, "thread-self/")))
        return rest;
    char *end;
    long number = strtol(process, &end, 10);
    return number == CARVE_PINNED_PID || number == getpid() ? after(end, "/") : NULL;
}

const char *carve_redirect_in(char moved[PATH_MAX], const char *path, const char *executable)
{
    const char *shared = after(path, SHARED_MEMORY);
    if (shared && !strchr(shared, '/') && syscall(SYS_faccessat, AT_FDCWD, path, F_OK))
        return carve_redirect_shared_in(moved, "", shared);
    const char *entry = in_own_process(path), *rest = after(entry, "exe");
    if (rest && !*rest && executable)
        return executable;
    if (!entry || after(path, "/proc/thread-self/"))
        return path;
    /* The pinned process id names no process, or another one. */
    return (size_t)snprintf(moved, PATH_MAX, "/proc/self/%s", entry) < PATH_MAX ? moved : path;
}

ssize_t carve_redirect_link(int folder, const char *path, char *buffer, size_t size, const char *executable,
                            ssize_t (*read_link)(int, const char *, char *, size_t))
{
    path = carve_redirect(path, executable);
    if (!path || path != executable)
        return read_link(folder, path, buffer, size);
    size = carve_min(size, strlen(executable));
    memcpy(buffer, executable, size);
    return (ssize_t)size;
}

char *carve_redirect_pattern(char *pattern)
{
    const char *name = after(pattern, "/tmp/");
    name = name ? name : after(pattern, "/var/tmp/");
    name = name ? name : after(pattern, SHARED_MEMORY);
    while (name && *name == '/')
        name++;
    if (name && !strchr(name, '/')) {
        memset(pattern, '/', (size_t)(name - pattern));
        pattern[0] = '.';
    }
    return pattern;
}

int carve_nameless_file(void)
{
    char name[] = "tmpfileXXXXXX";
    int fd = mkstemp(name);
    if (fd >= 0)
        unlink(name);
    return fd;
}
