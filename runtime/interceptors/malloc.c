/* Interceptors for the allocator. A unit's call gets its blocks from the unit's heap. */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "base/observe.h"
#include "call/state.h"
#include "memory/foreign.h"
#include "memory/heap.h"

/* No memory is needed for nothing. */
static bool runs_out(const char *name, size_t size)
{
    return !carve_calling && size && carve_is_to_fail(name, ENOMEM);
}

void *carve_libc_malloc(size_t size)
{
    if (runs_out("malloc", size))
        return NULL;
    return carve_calling ? carve_heap_allocate_filled(size, 16) : malloc(size);
}

static bool overflows(size_t count, size_t size, size_t *total)
{
    bool overflow = __builtin_mul_overflow(count, size, total);
    if (overflow)
        errno = ENOMEM;
    return overflow;
}

void *carve_libc_calloc(size_t count, size_t size)
{
    if (!carve_calling)
        return runs_out("calloc", carve_min(count, size)) ? NULL : calloc(count, size);
    return overflows(count, size, &size) ? NULL : carve_heap_allocate_zeroed(size);
}

void *carve_libc_realloc(void *block, size_t size)
{
    if (!carve_calling || carve_heap_holds(block))
        return runs_out("realloc", size) ? NULL : realloc(block, size);
    return block ? carve_foreign_resize(block, size) : carve_heap_allocate_filled(size, 16);
}

void *carve_libc_reallocarray(void *block, size_t count, size_t size)
{
    return overflows(count, size, &size) ? NULL : carve_libc_realloc(block, size);
}

void *carve_libc_memalign(size_t alignment, size_t size)
{
    if (runs_out("aligned_alloc", size))
        return NULL;
    return carve_calling && !(alignment & (alignment - 1)) ? carve_heap_allocate_filled(size, carve_max(alignment, 16))
                                                           : memalign(alignment, size);
}
CARVE_ALIAS(aligned_alloc, memalign);

int carve_libc_posix_memalign(void **block, size_t alignment, size_t size)
{
    return runs_out("posix_memalign", size) ? ENOMEM : posix_memalign(block, alignment, size);
}

/* ASan's own would not know the blocks of a unit's heap. An older ASan has none, and libc's calls free. */
void free_sized(void *block, size_t size) __attribute__((weak));
void free_aligned_sized(void *block, size_t alignment, size_t size) __attribute__((weak));

void carve_libc_free_sized(void *block, size_t size)
{
    carve_calling ? free(block) : free_sized(block, size);
}

void carve_libc_free_aligned_sized(void *block, size_t alignment, size_t size)
{
    carve_calling ? free(block) : free_aligned_sized(block, alignment, size);
}

size_t carve_libc_malloc_usable_size(void *block)
{
    return carve_heap_holds(block) ? carve_heap_size_of(block) : malloc_usable_size(block);
}

char *carve_libc_strndup(const char *text, size_t limit)
{
    if (!carve_calling)
        return runs_out("strndup", 1) ? NULL : strndup(text, limit);
    size_t length = strnlen(text, limit);
    char *copy = carve_heap_allocate(length + 1, 16);
    if (copy) {
        carve_copy(copy, text, length);
        copy[length] = 0;
    }
    return copy;
}

char *carve_libc_strdup(const char *text)
{
    if (runs_out("strdup", 1))
        return NULL;
    return carve_calling ? carve_libc_strndup(text, strlen(text)) : strdup(text);
}
