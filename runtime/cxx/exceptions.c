#include "cxx/exceptions.h"

#include <dlfcn.h>
#include <string.h>

#include "call/exceptions.h"
#include "call/outcome.h"
#include "call/state.h"
#include "memory/context.h"

/* These two are as the Itanium C++ ABI has them. */
struct in_flight {
    void *caught;
    unsigned uncaught;
};

struct type_info {
    const void *table;
    const char *name;
};

struct in_flight *__cxa_get_globals(void);
void *__cxa_begin_catch(void *exception);
_Noreturn void __cxa_throw(void *object, const struct type_info *type, void (*destroy)(void *));
int _Unwind_RaiseException(void *exception);
_Noreturn void terminate(void) __asm__("_ZSt9terminatev");

/* Those behind ASan's, which take four system calls to clear the stack's red zones. */
static __typeof__(__cxa_throw) *throw_directly;
static __typeof__(_Unwind_RaiseException) *raise_directly;
static const char *last_thrown = "";

void carve_libc___cxa_throw(void *object, const struct type_info *type, void (*destroy)(void *))
{
    if (carve_calling)
        last_thrown = type->name;
    (carve_calling && throw_directly ? throw_directly : __cxa_throw)(object, type, destroy);
}

int carve_libc__Unwind_RaiseException(void *exception)
{
    if (!carve_calling || !raise_directly)
        return _Unwind_RaiseException(exception);
    carve_abandon_frames();
    return raise_directly(exception);
}

/* Whether a caller would catch it is for the whole program to show. `main` has none. */
static void on_leaving(void *exception)
{
    if (strcmp(carve_context->function->name, "main") == 0) {
        __cxa_begin_catch(exception);
        terminate();
    }
    carve_outcome_set_exception(last_thrown[0] ? last_thrown : "?");
}

void carve_cxx_exceptions_init(void)
{
    /* libc++abi allocates the record on first use, which must not be in a unit's heap. */
    __cxa_get_globals();
    throw_directly = (__typeof__(throw_directly))dlsym(RTLD_NEXT, "__cxa_throw");
    raise_directly = (__typeof__(raise_directly))dlsym(RTLD_NEXT, "_Unwind_RaiseException");
    carve_exceptions_catch(on_leaving);
}

void carve_cxx_exceptions_swap(void)
{
    static struct in_flight other;
    static uint64_t serial;
    struct in_flight *live = __cxa_get_globals(), next = serial == carve_input_serial() ? other : (struct in_flight){0};
    serial = carve_input_serial();
    other = *live;
    *live = next;
}
