/* Interceptors for the functions of libc that take a descriptor or a stream. They tell the recorder what the program
 * reads, and a unit's reset what it must put back. */
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/observe.h"
#include "call/state.h"
#include "files/connections.h"
#include "files/files.h"
#include "interceptors/terminal.h"
#include "memory/restore.h"

int carve_libc_fstat(int fd, struct stat *status)
{
    carve_restore_expect_write(status, sizeof *status);
    return fstat(fd, status);
}
CARVE_ALIAS(fstat64, fstat);

int carve_libc_pipe(int ends[2])
{
    carve_restore_expect_write(ends, 2 * sizeof *ends);
    return pipe(ends);
}

ssize_t carve_libc_read(int fd, void *buffer, size_t size)
{
    if (carve_is_to_fail("read", EIO))
        return -1;
    carve_observe_descriptor(fd);
    carve_restore_expect_write(buffer, size);
    if (carve_calling)
        carve_connections_await(fd, 0);
    return carve_calling && carve_files_is_terminal(fd) ? carve_terminal_read(fd, buffer, size)
                                                        : read(fd, buffer, size);
}

ssize_t carve_libc_pread(int fd, void *buffer, size_t size, off_t offset)
{
    carve_observe_descriptor(fd);
    carve_restore_expect_write(buffer, size);
    return carve_is_to_fail("pread", EIO) ? -1 : pread(fd, buffer, size, offset);
}
CARVE_ALIAS(pread64, pread);

static bool breaks(const char *name, FILE *stream, int error)
{
    bool fails = stream && stream != stderr && carve_is_to_fail(name, error);
    if (fails)
        stream->_flags |= _IO_ERR_SEEN;
    return fails;
}

char *carve_libc_fgets(char *buffer, int size, FILE *stream)
{
    return breaks("fgets", stream, EIO) ? NULL : fgets(buffer, size, stream);
}

size_t carve_libc_fwrite(const void *data, size_t size, size_t count, FILE *stream)
{
    return breaks("fwrite", stream, ENOSPC) ? 0 : fwrite(data, size, count, stream);
}

size_t carve_libc_fread(void *buffer, size_t size, size_t count, FILE *stream)
{
    carve_restore_expect_write(buffer, size * count);
    return breaks("fread", stream, EIO) ? 0 : fread(buffer, size, count, stream);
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
    if (carve_calling)
        carve_connections_await(fd, 0);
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

/* An older libc lacks it. A whole run has its own, which spares the way to the fork server. */
int close_range(unsigned first, unsigned last, int flags) __attribute__((weak));

int carve_libc_close_range(unsigned first, unsigned last, int flags)
{
    if (carve_calling) {
        carve_files_note_descriptor_change();
        last = (unsigned)carve_min(last, CARVE_PROGRAM_FDS - 1);
    } else if (close_range) {
        return close_range(first, last, flags);
    }
    return carve_calling && first > last ? 0 : (int)syscall(SYS_close_range, first, last, flags);
}

void carve_libc_closefrom(int first)
{
    carve_libc_close_range(first < 0 ? 0 : (unsigned)first, ~0u, 0);
}

ssize_t carve_libc_write(int fd, const void *data, size_t size)
{
    return is_engines(fd) || carve_is_to_fail("write", ENOSPC) ? -1 : write(fd, data, size);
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
    if (command != F_GETFL && command != F_GETFD)
        carve_files_note_descriptor_change();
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
    carve_files_note_descriptor_change();
    return is_engines(fd) ? -1 : dup2(fd, target);
}

int carve_libc_dup3(int fd, int target, int flags)
{
    carve_files_note_descriptor_change();
    return dup3(fd, target, flags);
}

FILE *carve_libc_fmemopen(void *buffer, size_t size, const char *mode)
{
    FILE *stream = fmemopen(buffer, size, mode);
    if (stream && buffer && mode[0] == 'r')
        carve_observe_memory_stream(stream, buffer, size);
    return stream;
}
