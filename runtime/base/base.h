/* The whole runtime runs inside the program under test, and lives by these rules:
 * - It is not instrumented, and touches the program's memory only with the copy functions below, which ASan does not
 *   see. So it may cross red zones, and does not count as the program's reading.
 * - Its own memory comes from mmap, never from the program's heap.
 * - A probe keeps errno.
 * - `carve_libc_NAME` takes the place of NAME in the program's objects, and nowhere else.
 * - A folder uses only those before it in layers.txt, and no files use each other in a circle. Where a lower layer
 *   must reach a higher one, that hands it a callback.
 * - Only the module that defines a variable writes to it. Others mostly get a pointer to const. */
#ifndef CARVE_BASE_H
#define CARVE_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/syscall.h>

/* Older kernel headers lack it. */
#ifndef SYS_close_range
#define SYS_close_range 436
#endif

#define CARVE_PAGE ((size_t)4096)
/* Of any processor that the runtime is for. */
#define CARVE_LARGEST_PAGE ((size_t)64 << 10)
/* For a function that takes the place of libc's and ASan's in the whole process. */
#define CARVE_OVERRIDE __attribute__((visibility("default")))
#define CARVE_COUNT(array) (sizeof(array) / sizeof *(array))
#define CARVE_ALIAS(name, target)                                                                                      \
    extern __typeof__(carve_libc_##target) carve_libc_##name __attribute__((alias("carve_libc_" #target)))
/* Defines a function whose body is one expression. */
#define CARVE_RETURNS(type, name, parameters, result)                                                                  \
    type name parameters                                                                                               \
    {                                                                                                                  \
        return result;                                                                                                 \
    }
#define CARVE_SECTION(type, name)                                                                                      \
    extern type __start_##name[] __attribute__((weak, visibility("hidden")));                                          \
    extern type __stop_##name[] __attribute__((weak, visibility("hidden")))

/* Descriptors below this are the program's. AFL++ owns 198 and 199, and ours start above those. */
#define CARVE_PROGRAM_FDS 190
#define CARVE_OWN_FDS 200
/* A whole run keeps these two, its job and its journal, in case the program starts itself again. */
#define CARVE_JOB_FD 197
#define CARVE_JOURNAL_FD 198
/* In a whole run with messages, this one leads to the fork server. */
#define CARVE_PEER_FD 199
/* In a unit, this one stands where the next message starts. */
#define CARVE_MESSAGES_FD (CARVE_PROGRAM_FDS - 1)
/* No file that the program writes grows past this, so a run cannot fill the disk. */
#define CARVE_MAX_FILE_BYTES ((size_t)64 << 20)
/* A block of this size is mostly asked for because of a wild count, and then never touched. */
#define CARVE_LARGE_BLOCK_BYTES ((size_t)256 << 20)
/* The process id that the program sees where runs are to be alike. */
#define CARVE_PINNED_PID 4242

/* libc's own, which ASan does not see. carve_base_init finds them. */
struct carve_unchecked {
    void *(*copy)(void *to, const void *from, size_t size);
    void *(*fill)(void *to, int byte, size_t size);
    int (*differs)(const void *left, const void *right, size_t size);
};

extern struct carve_unchecked carve_unchecked;
#define carve_copy carve_unchecked.copy
#define carve_fill carve_unchecked.fill
#define carve_differs carve_unchecked.differs

void carve_base_init(void);
/* Where the runtime's own messages go. */
int carve_message_fd(void);
void carve_send_messages_to(int fd);
void carve_say(const char *format, ...) __attribute__((format(printf, 1, 2)));
_Noreturn void carve_die(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Zeroed memory that is never given back. Pages cost nothing until they are touched. */
void *carve_reserve(size_t size);
void *carve_reserve_shared(size_t size);
/* Moves a descriptor out of the program's range. */
int carve_own_fd(int fd);
void carve_write_at(int fd, const void *data, size_t size, size_t offset);
uint64_t carve_hash(const void *data, size_t size);

static inline uint64_t carve_mix(uint64_t value)
{
    value = (value ^ value >> 32) * 0x9E3779B97F4A7C15u;
    return value ^ value >> 29;
}

static inline size_t carve_min(size_t left, size_t right)
{
    return left < right ? left : right;
}

static inline size_t carve_max(size_t left, size_t right)
{
    return left > right ? left : right;
}

static inline size_t carve_round_up(size_t value, size_t unit)
{
    return (value + unit - 1) & ~(unit - 1);
}

#endif
