/* ASan poisons the whole shadow of a block when it maps or frees it. For gigabytes that the program never touches, that
 * takes seconds, and an eighth of their size in real memory. The linker's --wrap brings those calls here.
 *
 * Only the ends of so large a block are poisoned. No check is lost: a new block's middle is unpoisoned at once anyway,
 * and a freed one is larger than ASan's quarantine, which unmaps it straight away. */
#include "base/base.h"
#include "base/private_symbols.h"

/* Wider than the red zones, with the padding for any usual alignment. */
#define END_BYTES ((size_t)64 << 10)

__attribute__((weak)) void real_poison(uintptr_t start, size_t size,
                                       uint8_t value) __asm__("__real_" CARVE_PRIVATE_POISON);
void wrap_poison(uintptr_t start, size_t size, uint8_t value) __asm__("__wrap_" CARVE_PRIVATE_POISON);

void wrap_poison(uintptr_t start, size_t size, uint8_t value)
{
    /* The red zone of a heap block, and freed memory. */
    bool is_allocators = value == 0xfa || value == 0xfd;
    if (is_allocators && size >= CARVE_LARGE_BLOCK_BYTES) {
        real_poison(start, END_BYTES, value);
        start += size - END_BYTES;
        size = END_BYTES;
    }
    real_poison(start, size, value);
}
