/* Interceptors for the sanitizer's interface. The stored source is that of a build with ASan, and may call it, while an
 * exported build may have no ASan. */
#include "base/sanitizer.h"
#include "base/shadow.h"
#include "call/outcome.h"
#include "memory/heap.h"

typedef uintptr_t word;

size_t carve_libc_malloc_usable_size(void *block);

#define FORWARDED(name)                                                                                                \
    word carve_libc_##name(word a, word b, word c, word d, word e, word f)                                             \
    {                                                                                                                  \
        word (*real)(word, word, word, word, word, word) = CARVE_OPTIONAL(name);                                       \
        return real ? real(a, b, c, d, e, f) : 0;                                                                      \
    }

CARVE_FORWARDED_FUNCTIONS(FORWARDED)

void carve_libc___asan_get_shadow_mapping(size_t *scale, size_t *offset)
{
    void (*real)(size_t *, size_t *) = CARVE_OPTIONAL(__asan_get_shadow_mapping);
    if (real)
        real(scale, offset);
}

/* The program calls this before each function that does not return. */
void carve_libc___asan_handle_no_return(void)
{
    carve_abandon_frames();
}

/* ASan does not know the blocks of a unit's heap. */
size_t carve_libc___sanitizer_get_allocated_size(void *block)
{
    size_t (*real)(void *) = CARVE_OPTIONAL(__sanitizer_get_allocated_size);
    return real && !carve_heap_holds(block) ? real(block) : carve_libc_malloc_usable_size(block);
}

int carve_libc___sanitizer_get_ownership(void *block)
{
    int (*real)(void *) = CARVE_OPTIONAL(__sanitizer_get_ownership);
    if (!carve_heap_holds(block))
        return real && real(block);
    return !carve_shadow_offset ||
           ((word)block % 16 == 0 && carve_shadow_of(block)[-1] == CARVE_RED_ZONE &&
            *carve_shadow_of(block) != CARVE_RED_ZONE && *carve_shadow_of(block) != CARVE_FREED_MEMORY);
}
