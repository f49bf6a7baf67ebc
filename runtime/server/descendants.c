#include "server/descendants.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static void read_proc(pid_t process, pid_t thread, const char *name, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/%s", process, thread, name);
    int fd = open(path, O_RDONLY);
    long length = fd < 0 ? 0 : syscall(SYS_read, fd, text, size - 1);
    text[length < 0 ? 0 : length] = 0;
    if (fd >= 0)
        close(fd);
}

static size_t list_children(pid_t process, pid_t thread, pid_t *list, size_t room)
{
    char text[4096];
    size_t count = 0;
    read_proc(process, thread, "children", text, sizeof text);
    for (char *next = text; count < room && strchr(next, ' '); next++)
        list[count++] = (pid_t)strtol(next, &next, 10);
    return count;
}

static const char *field(const char *status, const char *name)
{
    const char *found = strstr(status, name);
    return found ? found + strlen(name) : "";
}

/* Returns how many threads its process has. */
static size_t survey_thread(pid_t process, pid_t thread, struct carve_descendants *found)
{
    char status[4096];
    read_proc(process, thread, "status", status, sizeof status);
    char state = *field(status, "\nState:\t");
    if (state == 'R' || state == 'D') {
        found->busy_process = process;
        found->busy_thread = thread;
    }
    found->thread_count++;
    found->switches += strtoull(field(status, "\nvoluntary_ctxt_switches:"), NULL, 10);
    found->most_resident_bytes =
        carve_max(found->most_resident_bytes, strtoull(field(status, "\nVmRSS:"), NULL, 10) << 10);
    found->process_count += list_children(process, thread, found->processes + found->process_count,
                                          CARVE_MOST_SURVEYED - found->process_count);
    return strtoull(field(status, "\nThreads:"), NULL, 10);
}

static void survey_other_threads(pid_t process, struct carve_descendants *found)
{
    _Alignas(8) char entries[8192];
    snprintf(entries, sizeof entries, "/proc/%d/task", process);
    int folder = open(entries, O_RDONLY | O_DIRECTORY);
    const struct dirent64 *entry;
    for (long at = 0, size = syscall(SYS_getdents64, folder, entries, sizeof entries); at < size;
         at += entry->d_reclen) {
        entry = (const struct dirent64 *)(entries + at);
        pid_t thread = (pid_t)strtol(entry->d_name, NULL, 10);
        if (thread && thread != process)
            survey_thread(process, thread, found);
    }
    close(folder);
}

void carve_descendants_survey(struct carve_descendants *found)
{
    *found = (struct carve_descendants){0};
    found->process_count = list_children(getpid(), getpid(), found->processes, CARVE_MOST_SURVEYED);
    for (size_t i = 0; i < found->process_count; i++)
        if (survey_thread(found->processes[i], found->processes[i], found) > 1)
            survey_other_threads(found->processes[i], found);
}

/* One thread can wake another that the survey has passed, and fall asleep before the survey comes to it. */
bool carve_descendants_are_asleep(const struct carve_descendants *found)
{
    if (found->busy_thread || found->thread_count == 1)
        return !found->busy_thread && found->most_resident_bytes;
    struct carve_descendants again;
    carve_descendants_survey(&again);
    return !again.busy_thread && again.thread_count == found->thread_count && again.switches == found->switches;
}

void carve_descendants_end(pid_t group)
{
    kill(-group, SIGKILL);
    for (pid_t ended; (ended = waitpid(-1, NULL, WNOHANG | __WALL)) >= 0;) {
        pid_t orphans[CARVE_MOST_SURVEYED];
        size_t count = ended ? 0 : list_children(getpid(), getpid(), orphans, CARVE_MOST_SURVEYED);
        for (size_t i = 0; i < count; i++) {
            kill(-orphans[i], SIGKILL);
            kill(orphans[i], SIGKILL);
        }
        if (count)
            waitpid(-1, NULL, __WALL);
    }
}
