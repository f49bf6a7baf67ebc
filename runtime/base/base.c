#include "base/base.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

struct carve_unchecked carve_unchecked;
static int message_fd = STDERR_FILENO;

void carve_base_init(void)
{
    carve_copy = (__typeof__(carve_copy))dlsym(RTLD_NEXT, "memmove");
    carve_fill = (__typeof__(carve_fill))dlsym(RTLD_NEXT, "memset");
    carve_differs = (__typeof__(carve_differs))dlsym(RTLD_NEXT, "memcmp");
    if (!carve_copy || !carve_fill || !carve_differs)
        carve_die("cannot find the C library's own memmove, memset and memcmp");
}

int carve_message_fd(void)
{
    return message_fd;
}

void carve_send_messages_to(int fd)
{
    message_fd = fd;
}

static void say(const char *format, va_list arguments)
{
    char line[1024];
    vsnprintf(line, sizeof line, format, arguments);
    dprintf(message_fd, "carve: %s\n", line);
}

void carve_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
}

void carve_die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    say(format, arguments);
    va_end(arguments);
    for (;;)
        syscall(SYS_exit_group, 2);
}

static void *map(size_t size, int sharing)
{
    long address =
        syscall(SYS_mmap, NULL, size, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0L);
    if (address == -1)
        carve_die("cannot reserve %zu bytes: %s", size, strerror(errno));
    return (void *)address;
}

void *carve_reserve(size_t size)
{
    static uint8_t *next;
    static size_t left;
    const size_t chunk = 64 * CARVE_PAGE;
    size = carve_round_up(size + 1, 32);
    if (size >= chunk / 4)
        return map(size, MAP_PRIVATE);
    if (size > left) {
        next = map(chunk, MAP_PRIVATE);
        left = chunk;
    }
    next += size;
    left -= size;
    return next - size;
}

void *carve_reserve_shared(size_t size)
{
    return map(size + 1, MAP_SHARED);
}

int carve_own_fd(int fd)
{
    int moved = fd < 0 ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, CARVE_OWN_FDS);
    if (moved < 0 && fd >= 0)
        carve_die("cannot open a descriptor of our own: %s. Raise `ulimit -n` to 1024", strerror(EMFILE));
    if (moved < 0)
        carve_die("cannot open a descriptor of our own: %s", strerror(errno));
    close(fd);
    return moved;
}

void carve_write_at(int fd, const void *data, size_t size, size_t offset)
{
    for (size_t done = 0; done < size;) {
        long written = syscall(SYS_pwrite64, fd, (const uint8_t *)data + done, size - done, offset + done);
        if (written <= 0 && errno != EINTR)
            carve_die("cannot write a scratch file: %s", strerror(errno));
        done += written > 0 ? (size_t)written : 0;
    }
}

uint64_t carve_hash(const void *data, size_t size)
{
    uint64_t hash = 0xCBF29CE484222325u;
    for (size_t i = 0; i < size; i++)
        hash = (hash ^ ((const uint8_t *)data)[i]) * 0x100000001B3u;
    return carve_mix(hash);
}
