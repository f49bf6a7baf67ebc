#include "process/older_kernels.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/observe.h"
#include "sandbox/filter.h"

static pid_t server;

void carve_older_kernels_init(void)
{
    server = getppid();
}

static pid_t parent_of(pid_t process)
{
    char text[512];
    snprintf(text, sizeof text, "/proc/%d/stat", process);
    int fd = openat(AT_FDCWD, text, O_RDONLY | O_CLOEXEC);
    long size = syscall(SYS_read, fd, text, sizeof text - 1);
    syscall(SYS_close, fd);
    text[size < 0 ? 0 : size] = 0;
    /* 12 (name) S 11 */
    const char *name_end = strrchr(text, ')');
    return name_end ? (pid_t)strtol(name_end + strlen(") S "), NULL, 10) : 0;
}

/* The fork server adopts the run's orphans. One that is gone can come to no harm. */
static bool is_of_run(pid_t process)
{
    if (process == -1 || process == INT_MIN)
        return false;
    process = abs(process);
    if (process == getpid() || process == getpgrp() || getsid(process) < 0 || getsid(process) == getsid(0))
        return true;
    while ((process = parent_of(process)) > 1 && process != server)
        continue;
    return server && process == server;
}

int carve_signal_within_run(long call, long process, long second, long third)
{
    /* The filter has to let each tgkill through, since libc's own abort makes one. So it is asked about a kill. */
    int result =
        (int)syscall(call == SYS_tgkill ? SYS_kill : call, process, call == SYS_tgkill ? 0 : second, third, 0L, 0L, 0L);
    bool is_allowed = result ? errno == EPERM && is_of_run((pid_t)process) : call == SYS_tgkill;
    return is_allowed ? (int)syscall(call, process, second, third, 0L, 0L, (long)CARVE_CHECKED_SIGNAL) : result;
}

CARVE_OVERRIDE int killpg(pid_t group, int number)
{
    errno = group < 0 ? EINVAL : errno;
    return group < 0 ? -1 : kill(-group, number);
}

CARVE_OVERRIDE int tgkill(pid_t process, pid_t thread, int number)
{
    return carve_signal_within_run(SYS_tgkill, process, thread, number);
}

CARVE_OVERRIDE int sigqueue(pid_t process, int number, const union sigval value)
{
    siginfo_t info = {.si_signo = number, .si_code = SI_QUEUE};
    info.si_pid = getpid();
    info.si_uid = getuid();
    info.si_value = value;
    return carve_signal_within_run(SYS_rt_sigqueueinfo, process, number, (long)&info);
}

/* Before its version 3, Landlock judges this by the opening alone. */
CARVE_OVERRIDE int truncate(const char *path, off_t size)
{
    int result = (int)syscall(SYS_truncate, path, size);
    if (!result || errno != EPERM)
        return result;
    int fd = openat(AT_FDCWD, path, O_WRONLY | O_NONBLOCK | O_CLOEXEC);
    result = fd < 0 ? -1 : ftruncate(fd, size);
    if (fd >= 0)
        close(fd);
    return result;
}

CARVE_OVERRIDE int truncate64(const char *path, off64_t size)
{
    return truncate(path, size);
}

static int copy_file(int from_folder, const char *from, int to_folder, const char *to, const struct stat *status)
{
    char target[PATH_MAX] = "";
    if (S_ISLNK(status->st_mode))
        return readlinkat(from_folder, from, target, sizeof target - 1) < 0 ? -1 : symlinkat(target, to_folder, to);
    if (!S_ISREG(status->st_mode))
        return mknodat(to_folder, to, status->st_mode, 0);
    int in = openat(from_folder, from, O_RDONLY | O_CLOEXEC);
    int out = in < 0 ? -1 : openat(to_folder, to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, status->st_mode);
    ssize_t sent = out < 0 ? -1 : 1;
    while (sent > 0)
        sent = sendfile(out, in, NULL, CARVE_MAX_FILE_BYTES);
    int error = errno;
    close(in);
    close(out);
    errno = error;
    return (int)sent;
}

static int move_contents(int from_folder, const char *from, int to_folder, const char *to)
{
    int inner = openat(to_folder, to, O_RDONLY | O_DIRECTORY | O_CLOEXEC), result = 0;
    DIR *listing = fdopendir(openat(from_folder, from, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    for (const struct dirent *entry; listing && !result && (entry = readdir(listing));)
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            result = renameat(dirfd(listing), entry->d_name, inner, entry->d_name);
    if (listing)
        closedir(listing);
    close(inner);
    return result;
}

/* Version 1 lets no file change its folder, and says that the two lie on different devices. */
static bool is_kept_from_moving(int from_folder, const char *from, int to_folder, const char *to, struct stat *status)
{
    char parent[PATH_MAX];
    struct stat place;
    if (errno != EXDEV)
        return false;
    const char *slash = strrchr(to, '/');
    snprintf(parent, sizeof parent, "%.*s.", slash ? (int)(slash + 1 - to) : 0, to);
    bool is_kept = !fstatat(from_folder, from, status, AT_SYMLINK_NOFOLLOW) && !fstatat(to_folder, parent, &place, 0) &&
                   status->st_dev == place.st_dev;
    if (is_kept)
        carve_observe_limit(CARVE_LIMIT_COPIED);
    errno = EXDEV;
    return is_kept;
}

CARVE_OVERRIDE int renameat2(int from_folder, const char *from, int to_folder, const char *to, unsigned flags)
{
    struct stat status;
    int result = (int)syscall(SYS_renameat2, from_folder, from, to_folder, to, flags);
    if (!result || flags & ~RENAME_NOREPLACE || !is_kept_from_moving(from_folder, from, to_folder, to, &status))
        return result;
    int removal = S_ISDIR(status.st_mode) ? AT_REMOVEDIR : 0;
    if (!flags && unlinkat(to_folder, to, removal) && errno != ENOENT)
        return -1;
    bool has_failed = removal
                          ? mkdirat(to_folder, to, status.st_mode) || move_contents(from_folder, from, to_folder, to)
                          : copy_file(from_folder, from, to_folder, to, &status);
    return has_failed ? -1 : unlinkat(from_folder, from, removal);
}

CARVE_OVERRIDE int linkat(int from_folder, const char *from, int to_folder, const char *to, int flags)
{
    struct stat status;
    int result = (int)syscall(SYS_linkat, from_folder, from, to_folder, to, flags);
    bool copies = result && !flags && is_kept_from_moving(from_folder, from, to_folder, to, &status);
    return copies && !S_ISDIR(status.st_mode) ? copy_file(from_folder, from, to_folder, to, &status) : result;
}

CARVE_OVERRIDE int renameat(int from_folder, const char *from, int to_folder, const char *to)
{
    return renameat2(from_folder, from, to_folder, to, 0);
}

CARVE_OVERRIDE int rename(const char *from, const char *to)
{
    return renameat2(AT_FDCWD, from, AT_FDCWD, to, 0);
}

CARVE_OVERRIDE int link(const char *from, const char *to)
{
    return linkat(AT_FDCWD, from, AT_FDCWD, to, 0);
}
