/* Linked beside ASan's own objects: into the executable, or for atheris into the preloaded library. */
#include "sanitizer/hooks.h"

#include <unwind.h>

#include "base/sanitizer.h"

#define PUBLIC __attribute__((visibility("default")))
#define WEAK __attribute__((weak))
#define LARGEST_STACK ((uintptr_t)64 << 20)

static struct carve_heap_hooks heap;
static struct carve_error_hooks errors;

void __libc_free(void *block);
void *__libc_realloc(void *block, size_t size);

void carve_hook_heap(struct carve_heap_hooks hooks)
{
    heap = hooks;
}

void carve_hook_errors(struct carve_error_hooks hooks)
{
    errors = hooks;
}

PUBLIC void free(void *block)
{
    if ((uintptr_t)block - heap.start < heap.size) {
        heap.free(block);
        return;
    }
    void (*sanitizers)(void *) = CARVE_OPTIONAL(__interceptor_free);
    (sanitizers ? sanitizers : __libc_free)(block);
}

PUBLIC void *realloc(void *block, size_t size)
{
    if ((uintptr_t)block - heap.start < heap.size)
        return heap.realloc(block, size);
    void *(*sanitizers)(void *, size_t) = CARVE_OPTIONAL(__interceptor_realloc);
    return (sanitizers ? sanitizers : __libc_realloc)(block, size);
}

PUBLIC void __asan_on_error(void)
{
    if (errors.reporting)
        errors.reporting();
}

/* The linker's --wrap sends ASan's calls of its own report functions here, before it takes a lock or prints a line.
 * That is what lets a harness go on after a failure in microseconds. Where the link has no such flags, or ASan has
 * other names, nothing comes here, and a failure ends the process as usual. */
#define WRAPPED(name, symbol, parameters)                                                                              \
    WEAK void real_##name parameters __asm__("__real_" symbol);                                                        \
    void wrap_##name parameters __asm__("__wrap_" symbol);                                                             \
    void wrap_##name parameters

/* ASan checks sprintf and its kin once they have written. It would die on the frames that they have overwritten, with
 * no word of the place, so the stack is made to end below those. */
static void end_stack_at_damage(uintptr_t frame, uintptr_t address, size_t size)
{
    for (uintptr_t *words = (uintptr_t *)frame; address - frame < LARGEST_STACK && (uintptr_t)words < address + size;
         words = (uintptr_t *)words[0]) {
        bool leads_up = words[0] - (uintptr_t)(words + 2) < LARGEST_STACK && words[0] % sizeof *words == 0;
        bool is_hit = (uintptr_t)words >= address;
        if (is_hit && !(leads_up && _Unwind_FindEnclosingFunction((void *)words[1]))) {
            words[1] = 0;
            return;
        }
        if (!leads_up)
            return;
    }
}

WRAPPED(access, CARVE_PRIVATE_ACCESS,
        (uintptr_t pc, uintptr_t bp, uintptr_t sp, uintptr_t address, bool write, size_t size, uint32_t id, bool fatal))
{
    if (errors.bad_access && errors.bad_access(pc, bp, address, size, write))
        return;
    if (write)
        end_stack_at_damage(bp, address, carve_min(size, LARGEST_STACK));
    real_access(pc, bp, sp, address, write, size, id, fatal);
}

#define BAD_CALL(name, kind, symbol)                                                                                   \
    WRAPPED(name, symbol, (void *a, void *b, void *c, void *d, void *e, void *f))                                      \
    {                                                                                                                  \
        if (errors.bad_call)                                                                                           \
            errors.bad_call(kind, (uintptr_t)__builtin_frame_address(0));                                              \
        real_##name(a, b, c, d, e, f);                                                                                 \
    }

BAD_CALL(double_free, "double-free", CARVE_PRIVATE_DOUBLE_FREE)
BAD_CALL(bad_free, "bad-free", CARVE_PRIVATE_BAD_FREE)
BAD_CALL(negative_size, "negative-size-param", CARVE_PRIVATE_SIZE)
BAD_CALL(negative_size_23, "negative-size-param", CARVE_PRIVATE_SIZE_23)
BAD_CALL(overlap, "param-overlap", CARVE_PRIVATE_OVERLAP)
