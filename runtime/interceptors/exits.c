#include "interceptors/exits.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/observe.h"
#include "call/failures.h"
#include "call/outcome.h"
#include "call/state.h"

/* carve.h has it for the harness. */
#undef __assert_fail

static void leave_call(int status)
{
    carve_failures_before_end();
    if (carve_calling)
        carve_escape_from(CARVE_EXITED, status);
}

/* libc's own callers of exit, such as error() and err(), end up here, before any other exit handler. */
static void on_real_exit(int status, void *unused)
{
    if (carve_calling) {
        carve_switch_to_engine();
        on_exit(on_real_exit, unused);
        carve_switch_to_program();
        leave_call(status);
    }
}

void carve_exits_arm(void)
{
    on_exit(on_real_exit, NULL);
}

_Noreturn void carve_libc_exit(int status)
{
    leave_call(status);
    exit(status);
}

_Noreturn void carve_libc__exit(int status)
{
    leave_call(status);
    carve_observe_exit(status);
    _exit(status);
}
CARVE_ALIAS(_Exit, _exit);

_Noreturn void carve_libc_quick_exit(int status)
{
    leave_call(status);
    carve_observe_exit(status);
    quick_exit(status);
}

static void fail_in_caller(void *frame)
{
    carve_failures_before_end();
    carve_fail("ABRT", 0, (uintptr_t)frame, (uintptr_t)frame);
}

_Noreturn void carve_libc_abort(void)
{
    fail_in_caller(__builtin_frame_address(0));
    abort();
}

_Noreturn void carve_libc___assert_fail(const char *assertion, const char *file, unsigned line, const char *function)
{
    _Noreturn void __assert_fail(const char *, const char *, unsigned, const char *);
    fail_in_caller(__builtin_frame_address(0));
    __assert_fail(assertion, file, line, function);
}

int carve_libc_atexit(void (*handler)(void))
{
    int result = carve_input_serial() ? 0 : atexit(handler);
    carve_observe_exit_handler();
    return result;
}

int carve_libc_on_exit(void (*handler)(int, void *), void *argument)
{
    int result = carve_input_serial() ? 0 : on_exit(handler, argument);
    carve_observe_exit_handler();
    return result;
}

/* A jmp_buf that setjmp has filled during this input carries the input's serial in a word that glibc leaves unused.
 * Any other belongs to a frame of the recorded run, outside the call. The word is near the start, since
 * pthread_cleanup_push passes a shorter buffer. */
static unsigned long *stamp_of(void *buffer)
{
    return &((struct __jmp_buf_tag *)buffer)->__saved_mask.__val[1];
}

void carve_armed(void *buffer)
{
    if (carve_calling)
        *stamp_of(buffer) = carve_input_serial();
}

_Noreturn void carve_libc_siglongjmp(sigjmp_buf buffer, int value)
{
    if (!carve_calling)
        siglongjmp(buffer, value);
    if (*stamp_of(buffer) != carve_input_serial())
        carve_escape_from(CARVE_JUMPED, 0);
    carve_jump_within(buffer, value);
}
CARVE_ALIAS(longjmp, siglongjmp);
CARVE_ALIAS(_longjmp, siglongjmp);
CARVE_ALIAS(__longjmp_chk, siglongjmp);
