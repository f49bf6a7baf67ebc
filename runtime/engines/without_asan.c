/* For an exported build without ASan. The sources were preprocessed as under ASan, so they may call its interface.
 * This is the part of it that needs no interceptor where ASan is linked. */
#include "base/base.h"

size_t carve_libc___sanitizer_get_allocated_size_fast(void *block)
{
    size_t carve_libc_malloc_usable_size(void *block);
    return carve_libc_malloc_usable_size(block);
}

const void *carve_libc___sanitizer_get_allocated_begin(const void *address)
{
    (void)address;
    return NULL;
}

#define UNALIGNED(bits)                                                                                                \
    uint##bits##_t carve_libc___sanitizer_unaligned_load##bits(const void *address)                                    \
    {                                                                                                                  \
        uint##bits##_t value;                                                                                          \
        __builtin_memcpy(&value, address, sizeof value);                                                               \
        return value;                                                                                                  \
    }                                                                                                                  \
    void carve_libc___sanitizer_unaligned_store##bits(void *address, uint##bits##_t value)                             \
    {                                                                                                                  \
        __builtin_memcpy(address, &value, sizeof value);                                                               \
    }

UNALIGNED(16)
UNALIGNED(32)
UNALIGNED(64)
