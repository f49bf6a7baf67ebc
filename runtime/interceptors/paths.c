/* Interceptors for the functions of libc that take a path. They tell the recorder what the program opens, and a unit's
 * reset that the folder has changed. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/observe.h"
#include "base/symbols.h"
#include "call/state.h"
#include "files/files.h"
#include "interceptors/pinned.h"
#include "memory/heap.h"
#include "memory/restore.h"
#include "process/redirect.h"
#include "sandbox/unit.h"

#define REDIRECTED(path) carve_redirect(path, carve_pinned_state->executable)

/* Before a call that may change the folder. Without a sandbox there is no trap to tell the reset of that. */
static void expect_change(void)
{
    if (carve_calling && !carve_unit_sandbox_traps())
        carve_files_note_folder_change();
}

static void observe_mode(const char *path, const char *mode)
{
    if (!path || !mode)
        return;
    carve_observe_path(AT_FDCWD, path, mode[0] == 'r' ? CARVE_ACCESS_READ : CARVE_ACCESS_WRITE);
    if (mode[0] != 'r' || strchr(mode, '+'))
        expect_change();
}

FILE *carve_libc_fopen(const char *path, const char *mode)
{
    observe_mode(path, mode);
    FILE *stream = carve_is_to_fail("fopen", EMFILE) ? NULL : fopen(REDIRECTED(path), mode);
    /* For a buffer of its own, libc would ask the kernel about the file, and then ASan's allocator. */
    if (stream && carve_calling)
        setvbuf(stream, carve_heap_allocate(CARVE_PAGE, 16), _IOFBF, CARVE_PAGE);
    return stream;
}
CARVE_ALIAS(fopen64, fopen);

FILE *carve_libc_freopen(const char *path, const char *mode, FILE *stream)
{
    observe_mode(path, mode);
    carve_files_note_descriptor_change();
    return freopen(REDIRECTED(path), mode, stream);
}
CARVE_ALIAS(freopen64, freopen);

static int open_in(int folder, const char *path, int flags, va_list rest)
{
    mode_t mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, mode_t) : 0;
    bool reads = (flags & O_ACCMODE) != O_WRONLY && !(flags & (O_TRUNC | O_EXCL));
    carve_observe_path(folder, path, reads ? CARVE_ACCESS_READ : CARVE_ACCESS_WRITE);
    if (flags & (O_ACCMODE | O_CREAT | O_TRUNC))
        expect_change();
    return carve_is_to_fail("open", EMFILE) ? -1 : openat(folder, REDIRECTED(path), flags, mode);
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
    expect_change();
}

int carve_libc_remove(const char *path)
{
    observe_change(path, CARVE_ACCESS_LOOK);
    return remove(carve_redirect(path, NULL));
}

int carve_libc_unlink(const char *path)
{
    observe_change(path, CARVE_ACCESS_LOOK);
    return unlink(carve_redirect(path, NULL));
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

static char *in_own_folder(char *pattern)
{
    observe_change(carve_redirect_pattern(pattern), CARVE_ACCESS_WRITE);
    return pattern;
}

int carve_libc_mkostemps(char *pattern, int suffix_size, int flags)
{
    return mkostemps(in_own_folder(pattern), suffix_size, flags);
}
CARVE_ALIAS(mkostemps64, mkostemps);

int carve_libc_mkstemps(char *pattern, int suffix_size)
{
    return carve_libc_mkostemps(pattern, suffix_size, 0);
}
CARVE_ALIAS(mkstemps64, mkstemps);

int carve_libc_mkostemp(char *pattern, int flags)
{
    return carve_libc_mkostemps(pattern, 0, flags);
}
CARVE_ALIAS(mkostemp64, mkostemp);

int carve_libc_mkstemp(char *pattern)
{
    return carve_libc_mkostemps(pattern, 0, 0);
}
CARVE_ALIAS(mkstemp64, mkstemp);

char *carve_libc_mkdtemp(char *pattern)
{
    return mkdtemp(in_own_folder(pattern));
}

int carve_libc_fstatat(int folder, const char *path, struct stat *status, int flags)
{
    carve_observe_path(folder, path, CARVE_ACCESS_LOOK);
    carve_restore_expect_write(status, sizeof *status);
    return fstatat(folder, flags & AT_SYMLINK_NOFOLLOW ? path : REDIRECTED(path), status, flags);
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

int carve_libc_statx(int folder, const char *path, int flags, unsigned mask, struct statx *status)
{
    carve_observe_path(folder, path, CARVE_ACCESS_LOOK);
    carve_restore_expect_write(status, sizeof *status);
    return statx(folder, path, flags, mask, status);
}

int carve_libc_faccessat(int folder, const char *path, int mode, int flags)
{
    carve_observe_path(folder, path, CARVE_ACCESS_LOOK);
    return faccessat(folder, REDIRECTED(path), mode, flags);
}

int carve_libc_access(const char *path, int mode)
{
    return carve_libc_faccessat(AT_FDCWD, path, mode, 0);
}

int carve_libc_chdir(const char *path)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LOOK);
    carve_files_note_move();
    return chdir(path);
}

int carve_libc_fchdir(int folder)
{
    carve_files_note_move();
    return fchdir(folder);
}

char *carve_libc_realpath(const char *path, char *resolved)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LOOK);
    return realpath(REDIRECTED(path), resolved);
}

char *carve_libc_canonicalize_file_name(const char *path)
{
    return carve_libc_realpath(path, NULL);
}

char *carve_libc_getcwd(char *buffer, size_t size)
{
    carve_restore_expect_write(buffer, size);
    return getcwd(buffer, size);
}

ssize_t carve_libc_readlinkat(int folder, const char *path, char *buffer, size_t size)
{
    carve_restore_expect_write(buffer, size);
    return carve_redirect_link(folder, path, buffer, size, carve_pinned_state->executable, readlinkat);
}

ssize_t carve_libc_readlink(const char *path, char *buffer, size_t size)
{
    return carve_libc_readlinkat(AT_FDCWD, path, buffer, size);
}

unsigned long carve_libc_getauxval(unsigned long type)
{
    const char *executable = carve_pinned_state->executable;
    return type == AT_EXECFN && executable ? (uintptr_t)executable : getauxval(type);
}

int carve_libc_dladdr(const void *address, Dl_info *info)
{
    int found = dladdr(address, info);
    if (found && carve_pinned_state->executable && (uintptr_t)info->dli_fbase == carve_image_base())
        info->dli_fname = carve_pinned_state->executable;
    return found;
}

FILE *carve_libc_tmpfile(void)
{
    int fd = carve_nameless_file();
    return fd < 0 ? NULL : fdopen(fd, "w+");
}
CARVE_ALIAS(tmpfile64, tmpfile);
