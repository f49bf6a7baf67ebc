/* Interceptors for what starts a thread or a process. The recorder is told, and in a unit's call they fail. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <threads.h>
#include <unistd.h>

#include "base/observe.h"
#include "call/state.h"
#include "process/again.h"

int carve_libc_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *),
                              void *argument)
{
    carve_observe_limit(CARVE_LIMIT_THREAD);
    return carve_calling ? EAGAIN : pthread_create(thread, attributes, start, argument);
}

int carve_libc_thrd_create(thrd_t *thread, thrd_start_t start, void *argument)
{
    carve_observe_limit(CARVE_LIMIT_THREAD);
    return carve_calling ? thrd_error : thrd_create(thread, start, argument);
}

/* In a harness the sandbox refuses the process. Without one, a copy of the engine must still not run on. */
pid_t carve_libc_fork(void)
{
    carve_observe_limit(CARVE_LIMIT_FORK);
    if (!carve_calling)
        return fork();
    errno = EAGAIN;
    return -1;
}
CARVE_ALIAS(vfork, fork);

/* libc's own ends the parent unseen, with its calls still in progress. */
int carve_libc_daemon(int stays, int keeps_streams)
{
    pid_t child = carve_libc_fork();
    if (child > 0) {
        carve_observe_exit(0);
        _exit(0);
    }
    if (child < 0 || setsid() < 0 || (!stays && chdir("/")))
        return -1;
    int nothing = keeps_streams ? -1 : open("/dev/null", O_RDWR);
    for (int fd = STDIN_FILENO; nothing >= 0 && fd <= STDERR_FILENO; fd++)
        dup2(nothing, fd);
    if (nothing > STDERR_FILENO)
        close(nothing);
    return 0;
}

int carve_libc_system(const char *command)
{
    carve_observe_limit(CARVE_LIMIT_PROCESS);
    carve_observe_text(command);
    return carve_calling ? 127 << 8 : system(command); /* NOLINT(cert-env33-c): it is the program's own call */
}

FILE *carve_libc_popen(const char *command, const char *mode)
{
    carve_observe_limit(CARVE_LIMIT_PROCESS);
    carve_observe_text(command);
    return carve_calling ? NULL : popen(command, mode); /* NOLINT(cert-env33-c): it is the program's own call */
}

#define SPAWN(name)                                                                                                    \
    int carve_libc_##name(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,                   \
                          const posix_spawnattr_t *attributes, char *const argv[], char *const variables[])            \
    {                                                                                                                  \
        bool is_own = carve_again_is_own(path);                                                                        \
        carve_observe_limit(is_own ? CARVE_LIMIT_FORK : CARVE_LIMIT_PROCESS);                                          \
        if (carve_calling)                                                                                             \
            return EAGAIN;                                                                                             \
        return is_own ? carve_again_start(argv, variables, name, child, actions, attributes)                           \
                      : name(child, path, actions, attributes, argv, variables);                                       \
    }
SPAWN(posix_spawn)
SPAWN(posix_spawnp)
