#include "cxx/operators.h"

#include <errno.h>
#include <stdlib.h>

#include "base/observe.h"
#include "call/state.h"
#include "memory/foreign.h"
#include "memory/heap.h"

#define USUAL_ALIGNMENT 16

_Noreturn void throw_bad_alloc(void) __asm__("_ZSt17__throw_bad_allocv");
int __cxa_atexit(void (*destroy)(void *), void *object, void *library);
int __cxa_thread_atexit(void (*destroy)(void *), void *object, void *library);

static void *or_throw(void *block)
{
    if (!block)
        throw_bad_alloc();
    return block;
}

static void *from_unit(size_t size, size_t alignment)
{
    return carve_heap_allocate_filled(size, carve_max(alignment, USUAL_ALIGNMENT));
}

/* ASan's throwing forms report a size that they cannot grant, where the user's own build throws. So all forms are
 * made of those that return null. */
#define NEW(name, aligned)                                                                                             \
    void *name##RKSt9nothrow_t(size_t size, const void *tag);                                                          \
    void *aligned##RKSt9nothrow_t(size_t size, size_t alignment, const void *tag);                                     \
    CARVE_RETURNS(void *, carve_libc_##name##RKSt9nothrow_t, (size_t size, const void *tag),                           \
                  carve_calling                     ? from_unit(size, 0)                                               \
                  : carve_is_to_fail("new", ENOMEM) ? NULL                                                             \
                                                    : name##RKSt9nothrow_t(size, tag))                                 \
    CARVE_RETURNS(void *, carve_libc_##aligned##RKSt9nothrow_t, (size_t size, size_t alignment, const void *tag),      \
                  carve_calling                     ? from_unit(size, alignment)                                       \
                  : carve_is_to_fail("new", ENOMEM) ? NULL                                                             \
                                                    : aligned##RKSt9nothrow_t(size, alignment, tag))                   \
    CARVE_RETURNS(void *, carve_libc_##name, (size_t size), or_throw(carve_libc_##name##RKSt9nothrow_t(size, "")))     \
    CARVE_RETURNS(void *, carve_libc_##aligned, (size_t size, size_t alignment),                                       \
                  or_throw(carve_libc_##aligned##RKSt9nothrow_t(size, alignment, "")))

NEW(_Znwm, _ZnwmSt11align_val_t)
NEW(_Znam, _ZnamSt11align_val_t)

/* No form has more than two further arguments, and all of those are passed in registers. */
#define DELETE(name)                                                                                                   \
    void name(void *block, uintptr_t second, uintptr_t third);                                                         \
    void carve_libc_##name(void *block, uintptr_t second, uintptr_t third)                                             \
    {                                                                                                                  \
        if (carve_heap_holds(block) || (carve_calling && carve_foreign_holds(block)))                                  \
            free(block);                                                                                               \
        else                                                                                                           \
            name(block, second, third);                                                                                \
    }

CARVE_DELETE_OPERATORS(DELETE)

int carve_libc___cxa_atexit(void (*destroy)(void *), void *object, void *library)
{
    int result = carve_input_serial() ? 0 : __cxa_atexit(destroy, object, library);
    carve_observe_exit_handler();
    return result;
}

int carve_libc___cxa_thread_atexit(void (*destroy)(void *), void *object, void *library)
{
    int result = carve_input_serial() ? 0 : __cxa_thread_atexit(destroy, object, library);
    carve_observe_exit_handler();
    return result;
}
