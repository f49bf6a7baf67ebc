/* What a fuzz target's own mutator calls of libFuzzer, which must not see the program's heap or streams. */
#include "call/state.h"

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room) __attribute__((weak));

size_t carve_libc_LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room)
{
    if (!LLVMFuzzerMutate || !carve_calling)
        return size;
    carve_switch_to_engine();
    size = LLVMFuzzerMutate(data, size, room);
    carve_switch_to_program();
    return size;
}
