/* For an exported build without ASan: libc's allocator with ASan's hooks. Through them a reset finds the large blocks
 * and libc's own that a call has left behind. They would pile up until libFuzzer reports that memory has run out. */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>

#include "carve.h"

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void *__libc_realloc(void *block, size_t size);
void __libc_free(void *block);

static void (*on_malloc)(const volatile void *block, size_t size);
static void (*on_free)(const volatile void *block);

/* The export sends the runtime's call of __sanitizer_install_malloc_and_free_hooks here. */
int carve_install_malloc_hooks(__typeof__(on_malloc) malloc_hook, __typeof__(on_free) free_hook)
{
    on_malloc = malloc_hook;
    on_free = free_hook;
    return 1;
}

static void *allocated(void *block, size_t size)
{
    if (block && on_malloc)
        on_malloc(block, size);
    return block;
}

CARVE_PUBLIC void *malloc(size_t size)
{
    return allocated(__libc_malloc(size), size);
}

CARVE_PUBLIC void *calloc(size_t count, size_t size)
{
    return allocated(__libc_calloc(count, size), count * size);
}

CARVE_PUBLIC void *memalign(size_t alignment, size_t size)
{
    return allocated(__libc_memalign(alignment, size), size);
}

CARVE_PUBLIC void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

CARVE_PUBLIC int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *) || alignment & (alignment - 1))
        return EINVAL;
    void *block = memalign(alignment, size);
    if (block)
        *result = block;
    return block ? 0 : ENOMEM;
}

/* sanitizer/hooks.c has `free` and `realloc`, and passes libc's blocks on under ASan's names. */
void __interceptor_free(void *block)
{
    if (block && on_free)
        on_free(block);
    __libc_free(block);
}

void *__interceptor_realloc(void *block, size_t size)
{
    void *moved = __libc_realloc(block, size);
    if (block && on_free && (moved || !size))
        on_free(block);
    return allocated(moved, size);
}
