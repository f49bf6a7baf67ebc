/* Stand-ins for the functions of libc that take a path or a descriptor. They tell the recorder what the program
 * opens, and a unit's reset what it must put back. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/observe.h"
#include "unit/budget.h"
#include "unit/files.h"
#include "unit/guard.h"
#include "unit/restore.h"
#include "unit/terminal.h"

static void observe_mode(const char *path, const char *mode)
{
    if (!path || !mode)
        return;
    carve_observe_path(AT_FDCWD, path, mode[0] == 'r' ? CARVE_ACCESS_READ : CARVE_ACCESS_WRITE);
    if (mode[0] != 'r' || strchr(mode, '+'))
        carve_guard_expect_change();
}

FILE *carve_libc_fopen(const char *path, const char *mode)
{
    observe_mode(path, mode);
    return fopen(path, mode);
}
CARVE_ALIAS(fopen64, fopen);

FILE *carve_libc_freopen(const char *path, const char *mode, FILE *stream)
{
    observe_mode(path, mode);
    carve_descriptors_changed = true;
    return freopen(path, mode, stream);
}
CARVE_ALIAS(freopen64, freopen);

static int open_in(int folder, const char *path, int flags, va_list rest)
{
    mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;
    bool reads = (flags & O_ACCMODE) != O_WRONLY && !(flags & (O_TRUNC | O_EXCL));
    carve_observe_path(folder, path, reads ? CARVE_ACCESS_READ : CARVE_ACCESS_WRITE);
    if (flags & (O_ACCMODE | O_CREAT | O_TRUNC))
        carve_guard_expect_change();
    return openat(folder, path, flags, mode);
}

int carve_libc_open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int fd = open_in(AT_FDCWD, path, flags, rest);
    va_end(rest);
    return fd;
}
CARVE_ALIAS(open64, open);

int carve_libc_openat(int folder, const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    int fd = open_in(folder, path, flags, rest);
    va_end(rest);
    return fd;
}
CARVE_ALIAS(openat64, openat);

int carve_libc_creat(const char *path, mode_t mode)
{
    return carve_libc_open(path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}
CARVE_ALIAS(creat64, creat);

/* A file that the program only renames or removes must be there too. */
static void observe_change(const char *path, enum carve_access access)
{
    carve_observe_path(AT_FDCWD, path, access);
    carve_guard_expect_change();
}

int carve_libc_remove(const char *path)
{
    observe_change(path, CARVE_ACCESS_LOOK);
    return remove(path);
}

int carve_libc_unlink(const char *path)
{
    observe_change(path, CARVE_ACCESS_LOOK);
    return unlink(path);
}

int carve_libc_rename(const char *path, const char *new_path)
{
    observe_change(path, CARVE_ACCESS_LOOK);
    observe_change(new_path, CARVE_ACCESS_WRITE);
    return rename(path, new_path);
}

int carve_libc_mkdir(const char *path, mode_t mode)
{
    observe_change(path, CARVE_ACCESS_WRITE);
    return mkdir(path, mode);
}

/* The sandbox refuses /tmp. The pattern is changed where it is, so the program goes on with the name that it got. */
static char *in_own_folder(char *pattern)
{
    const char usual[] = "/tmp/", own[] = ".////";
    if (strncmp(pattern, usual, strlen(usual)) == 0 && !strchr(pattern + strlen(usual), '/'))
        carve_copy(pattern, own, strlen(own));
    observe_change(pattern, CARVE_ACCESS_WRITE);
    return pattern;
}

int carve_libc_mkstemp(char *pattern)
{
    return mkstemp(in_own_folder(pattern));
}
CARVE_ALIAS(mkstemp64, mkstemp);

char *carve_libc_mkdtemp(char *pattern)
{
    return mkdtemp(in_own_folder(pattern));
}

DIR *carve_libc_opendir(const char *path)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LIST);
    return opendir(path);
}

int carve_libc_fstatat(int folder, const char *path, struct stat *status, int flags)
{
    carve_observe_path(folder, path, CARVE_ACCESS_LOOK);
    carve_restore_expect_write(status, sizeof *status);
    return fstatat(folder, path, status, flags);
}
CARVE_ALIAS(fstatat64, fstatat);

int carve_libc_stat(const char *path, struct stat *status)
{
    return carve_libc_fstatat(AT_FDCWD, path, status, 0);
}
CARVE_ALIAS(stat64, stat);

int carve_libc_lstat(const char *path, struct stat *status)
{
    return carve_libc_fstatat(AT_FDCWD, path, status, AT_SYMLINK_NOFOLLOW);
}
CARVE_ALIAS(lstat64, lstat);

int carve_libc_fstat(int fd, struct stat *status)
{
    carve_restore_expect_write(status, sizeof *status);
    return fstat(fd, status);
}
CARVE_ALIAS(fstat64, fstat);

int carve_libc_access(const char *path, int mode)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LOOK);
    return access(path, mode);
}

int carve_libc_chdir(const char *path)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LOOK);
    return chdir(path);
}

char *carve_libc_realpath(const char *path, char *resolved)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LOOK);
    return realpath(path, resolved);
}

char *carve_libc_getcwd(char *buffer, size_t size)
{
    carve_restore_expect_write(buffer, size);
    return getcwd(buffer, size);
}

ssize_t carve_libc_readlink(const char *path, char *buffer, size_t size)
{
    carve_restore_expect_write(buffer, size);
    return readlink(path, buffer, size);
}

int carve_libc_pipe(int ends[2])
{
    carve_restore_expect_write(ends, 2 * sizeof *ends);
    return pipe(ends);
}

ssize_t carve_libc_read(int fd, void *buffer, size_t size)
{
    carve_observe_descriptor(fd);
    carve_restore_expect_write(buffer, size);
    return carve_calling && carve_files_is_terminal(fd) ? carve_terminal_read(fd, buffer, size)
                                                        : read(fd, buffer, size);
}

ssize_t carve_libc_pread(int fd, void *buffer, size_t size, off_t offset)
{
    carve_observe_descriptor(fd);
    carve_restore_expect_write(buffer, size);
    return pread(fd, buffer, size, offset);
}
CARVE_ALIAS(pread64, pread);

size_t carve_libc_fread(void *buffer, size_t size, size_t count, FILE *stream)
{
    carve_restore_expect_write(buffer, size * count);
    return fread(buffer, size, count, stream);
}
CARVE_ALIAS(fread_unlocked, fread);

size_t carve_libc___fread_chk(void *buffer, size_t room, size_t size, size_t count, FILE *stream)
{
    (void)room; /* ASan checks the buffer */
    return carve_libc_fread(buffer, size, count, stream);
}
CARVE_ALIAS(__fread_unlocked_chk, __fread_chk);

ssize_t carve_libc___read_chk(int fd, void *buffer, size_t size, size_t room)
{
    (void)room;
    return carve_libc_read(fd, buffer, size);
}

ssize_t carve_libc_readv(int fd, const struct iovec *parts, int count)
{
    carve_observe_descriptor(fd);
    for (int i = 0; i < count; i++)
        carve_restore_expect_write(parts[i].iov_base, parts[i].iov_len);
    return readv(fd, parts, count);
}

int carve_libc_setvbuf(FILE *stream, char *buffer, int mode, size_t size)
{
    carve_restore_expect_write(buffer, size);
    return setvbuf(stream, buffer, mode, size);
}

void carve_libc_setbuf(FILE *stream, char *buffer)
{
    carve_libc_setvbuf(stream, buffer, buffer ? _IOFBF : _IONBF, BUFSIZ);
}

static bool is_engines(int fd)
{
    bool foreign = carve_calling && fd >= CARVE_PROGRAM_FDS;
    if (foreign)
        errno = EBADF;
    return foreign;
}

int carve_libc_close(int fd)
{
    carve_files_note_close(fd);
    return is_engines(fd) ? -1 : close(fd);
}

ssize_t carve_libc_write(int fd, const void *data, size_t size)
{
    return is_engines(fd) ? -1 : write(fd, data, size);
}

int carve_libc_ftruncate(int fd, off_t size)
{
    return is_engines(fd) ? -1 : ftruncate(fd, size);
}
CARVE_ALIAS(ftruncate64, ftruncate);

int carve_libc_fcntl(int fd, int command, ...)
{
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    carve_descriptors_changed |= command != F_GETFL && command != F_GETFD;
    return is_engines(fd) ? -1 : fcntl(fd, command, argument);
}
CARVE_ALIAS(fcntl64, fcntl);

int carve_libc_fclose(FILE *stream)
{
    if (carve_calling)
        carve_files_note_close(stream->_fileno);
    carve_observe_memory_stream(stream, NULL, 0);
    return fclose(stream);
}

int carve_libc_dup2(int fd, int target)
{
    carve_descriptors_changed = true;
    return dup2(fd, target);
}

int carve_libc_dup3(int fd, int target, int flags)
{
    carve_descriptors_changed = true;
    return dup3(fd, target, flags);
}

/* libc would put it in /tmp, outside the sandbox. */
FILE *carve_libc_tmpfile(void)
{
    char name[] = "tmpfileXXXXXX";
    int fd = mkstemp(name);
    if (fd < 0)
        return NULL;
    unlink(name);
    return fdopen(fd, "w+");
}
CARVE_ALIAS(tmpfile64, tmpfile);

FILE *carve_libc_fmemopen(void *buffer, size_t size, const char *mode)
{
    FILE *stream = fmemopen(buffer, size, mode);
    if (stream && buffer && mode[0] == 'r')
        carve_observe_memory_stream(stream, buffer, size);
    return stream;
}
