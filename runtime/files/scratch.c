#include "files/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/folder.h"

/* Engines end through _exit or by a signal, so a small process waits for this one to end, and then cleans up. */
static void start_janitor(int folder, const char *path)
{
    int ends[2];
    if (pipe(ends))
        return;
    pid_t child = fork();
    if (child == 0) {
        sigset_t all;
        sigfillset(&all);
        sigprocmask(SIG_BLOCK, &all, NULL);
        setsid();
        if (fork() == 0) {
            for (int fd = 0; fd < 2 * CARVE_OWN_FDS; fd++)
                if (fd != ends[0] && fd != folder)
                    close(fd);
            for (char byte; read(ends[0], &byte, 1) > 0;)
                continue;
            carve_folder_wipe(folder);
            rmdir(path);
        }
        syscall(SYS_exit_group, 0);
    }
    while (child > 0 && waitpid(child, NULL, 0) < 0 && errno == EINTR)
        continue;
    close(ends[0]);
    carve_own_fd(ends[1]);
}

int carve_scratch_folder(void)
{
    const char *given = getenv("CARVE_SCRATCH");
    if (given)
        return carve_own_fd(open(given, O_RDONLY | O_DIRECTORY));
    struct statvfs memory;
    bool has_room = !statvfs("/dev/shm", &memory) && memory.f_bavail * memory.f_frsize >= 4 * CARVE_MAX_FILE_BYTES;
    const char *parents[] = {has_room ? "/dev/shm" : NULL, getenv("TMPDIR"), "/tmp", "/dev/shm"};
    for (size_t i = 0; i < CARVE_COUNT(parents); i++) {
        char path[PATH_MAX];
        if (parents[i] && snprintf(path, sizeof path, "%s/carve-XXXXXX", parents[i]) > 0 && mkdtemp(path)) {
            int folder = carve_own_fd(open(path, O_RDONLY | O_DIRECTORY));
            start_janitor(folder, path);
            return folder;
        }
    }
    carve_die("cannot make a scratch folder in /dev/shm or /tmp. Set TMPDIR to a folder that can be written");
}
