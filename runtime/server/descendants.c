#include "server/descendants.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* A survey looks at no more than this many, so that it stays short beside a program that forks without end. */
#define MOST_SURVEYED 256

static bool read_proc(pid_t process, const char *name, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/%s", process, process, name);
    int fd = open(path, O_RDONLY);
    ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);
    text[length < 0 ? 0 : length] = 0;
    if (fd >= 0)
        close(fd);
    return length > 0;
}

static size_t list_children(pid_t parent, pid_t *list, size_t room)
{
    char text[4096];
    size_t count = 0;
    read_proc(parent, "children", text, sizeof text);
    for (char *next = text; count < room && strchr(next, ' '); next++)
        list[count++] = (pid_t)strtol(next, &next, 10);
    return count;
}

struct carve_descendants carve_descendants_survey(void)
{
    struct carve_descendants found = {false, 0};
    pid_t list[MOST_SURVEYED];
    for (size_t i = 0, count = list_children(getpid(), list, MOST_SURVEYED); i < count; i++) {
        char text[512], *second;
        read_proc(list[i], "stat", text, sizeof text);
        /* 42 (name) R 1 ... */
        const char *state = strrchr(text, ')');
        found.are_busy |= state && state[1] && (state[2] == 'R' || state[2] == 'D');
        read_proc(list[i], "statm", text, sizeof text);
        strtoull(text, &second, 10);
        uint64_t resident = strtoull(second, NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE);
        found.most_resident_bytes = carve_max(found.most_resident_bytes, resident);
        count += list_children(list[i], list + count, MOST_SURVEYED - count);
    }
    return found;
}

void carve_descendants_end(pid_t group)
{
    kill(-group, SIGKILL);
    for (pid_t ended; (ended = waitpid(-1, NULL, WNOHANG | __WALL)) >= 0;) {
        pid_t orphans[MOST_SURVEYED];
        size_t count = ended ? 0 : list_children(getpid(), orphans, MOST_SURVEYED);
        for (size_t i = 0; i < count; i++) {
            kill(-orphans[i], SIGKILL);
            kill(orphans[i], SIGKILL);
        }
        if (count)
            waitpid(-1, NULL, __WALL);
    }
}
