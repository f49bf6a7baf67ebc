/* The ASan of clang 14 to 17 maps its heap over this range without looking. With vm.mmap_rnd_bits at 32, as on Ubuntu
 * 24.04, the kernel puts one executable in four there, which then crashes at its start. The linker's --wrap brings
 * ASan's first call here, and such a process starts again, at another address. */
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

#define HEAP_START 0x600000000000u
#define HEAP_END 0x640000100000u
/* The image, and the kernel's gap between it and the break. */
#define REACH ((uintptr_t)4 << 30)

__attribute__((weak)) void __real___asan_init(void);

void __wrap___asan_init(int argc, char **argv, char **environment)
{
    static int started;
    uintptr_t here = (uintptr_t)&started;
    if (!started++ && argc > 0 && here + REACH > HEAP_START && here < HEAP_END + REACH)
        syscall(SYS_execve, "/proc/self/exe", argv, environment);
    __real___asan_init();
}
