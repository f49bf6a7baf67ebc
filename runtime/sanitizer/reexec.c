/* The ASan of clang 14 to 17 maps its heap over this range without looking. With vm.mmap_rnd_bits at 32, as on Ubuntu
 * 24.04, the kernel puts one executable in four there, which then crashes at its start. The linker's --wrap brings
 * ASan here just before, and such a process starts again, at another address. Under atheris that is Python. */
#include <stdint.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/private_symbols.h"

#define HEAP_START 0x600000000000u
#define HEAP_END 0x640000100000u
/* The image, and the kernel's gap between it and the break. */
#define REACH ((uintptr_t)4 << 30)

/* Where the kernel has put the count of the arguments. They follow it, and then the variables. */
extern long *__libc_stack_end;

__attribute__((weak)) void real_set_up_heap(const void *options) __asm__("__real_" CARVE_PRIVATE_ALLOCATOR);
void wrap_set_up_heap(const void *options) __asm__("__wrap_" CARVE_PRIVATE_ALLOCATOR);

void wrap_set_up_heap(const void *options)
{
#if __clang_major__ < 18
    uintptr_t executable = getauxval(AT_PHDR);
    const long *start = __libc_stack_end;
    if (executable + REACH > HEAP_START && executable < HEAP_END + REACH)
        syscall(SYS_execve, "/proc/self/exe", start + 1, start + *start + 2);
#endif
    real_set_up_heap(options);
}
