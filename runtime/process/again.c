#include "process/again.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MARK "CARVE_AGAIN"

static const char *const names[] = {"ASAN_OPTIONS",  "UBSAN_OPTIONS",    "LD_LIBRARY_PATH",  "CARVE_SCRATCH",
                                    "CARVE_REPORTS", "CARVE_EXECUTABLE", "LLVM_PROFILE_FILE"};
static char *handed_on[CARVE_COUNT(names)];
static size_t handed_on_count;
static const char *own_paths[3];

bool carve_again_has_happened(void)
{
    return getenv(MARK);
}

void carve_again_init(void)
{
    for (size_t i = 0; i < CARVE_COUNT(names); i++) {
        char *value = getenv(names[i]);
        if (value)
            handed_on[handed_on_count++] = value - strlen(names[i]) - 1;
    }
    const char *mark = getenv(MARK);
    char **from = environ, **to = environ;
    while (mark && *from++ != mark - strlen(MARK "="))
        continue;
    while (mark && (*to++ = *from++))
        continue;
}

void carve_again_set_paths(const char *executable, const char *name)
{
    own_paths[0] = CARVE_SELF;
    own_paths[1] = executable;
    own_paths[2] = name;
}

bool carve_again_is_own(const char *path)
{
    struct stat given, own;
    for (size_t i = 0; i < CARVE_COUNT(own_paths); i++)
        if (own_paths[i] && path && !stat(own_paths[i], &own) && !stat(path, &given) && own.st_dev == given.st_dev &&
            own.st_ino == given.st_ino)
            return true;
    return false;
}

static void set_run_descriptors(int flags)
{
    int saved_errno = errno;
    for (int fd = CARVE_JOB_FD; fd <= CARVE_PEER_FD; fd++)
        fcntl(fd, F_SETFD, flags);
    errno = saved_errno;
}

int carve_again_start(char *const arguments[], char *const variables[], carve_spawner spawn, pid_t *child,
                      const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes)
{
    size_t count = 0, at = 0;
    while (variables && variables[count])
        count++;
    /* ASan takes the first of two values, and the loader the last. */
    char *all[handed_on_count + count + 2];
    for (; at < handed_on_count; at++)
        all[at] = handed_on[at];
    all[at++] = MARK "=1";
    for (size_t i = 0; i < count; i++)
        all[at++] = variables[i];
    all[at] = NULL;
    set_run_descriptors(0);
    int result = spawn ? spawn(child, CARVE_SELF, actions, attributes, arguments, all)
                       : (int)syscall(SYS_execve, CARVE_SELF, arguments, all);
    set_run_descriptors(FD_CLOEXEC);
    return result;
}
