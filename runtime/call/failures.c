#include "call/failures.h"

#include <errno.h>
#include <link.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>
#include <unwind.h>

#include "base/machine.h"
#include "base/sanitizer.h"
#include "base/shadow.h"
#include "base/symbols.h"
#include "call/fuel.h"
#include "call/signals.h"
#include "call/state.h"
#include "process/handlers.h"
#include "sanitizer/hooks.h"

/* The engine's handlers print a stack trace on this stack. */
#define SIGNAL_STACK_BYTES ((size_t)512 << 10)
/* A fault this close to the stack pointer is the end of the stack. */
#define STACK_REACH ((uintptr_t)64 << 10)
/* The code of `memset` lies within this many bytes of its entry. */
#define MEMSET_REACH ((uintptr_t)1 << 10)

static const int engine_signals[] = {SIGALRM, SIGINT, SIGTERM, SIGUSR1, SIGUSR2};

static struct sigaction engine_actions[NSIG];
static uintptr_t libc_start, libc_size;
static bool (*mends)(void *address);

void carve_failures_start_symbolizer(void)
{
    void (*symbolize)(void *, const char *, char *, size_t) = CARVE_OPTIONAL(__sanitizer_symbolize_pc);
    char text[64];
    if (symbolize)
        symbolize(__builtin_return_address(0), "%f", text, sizeof text);
}

static void pass_on(int number, siginfo_t *info, void *context)
{
    const struct sigaction *action = &engine_actions[number];
    if (action->sa_handler == SIG_DFL) {
        signal(number, SIG_DFL);
        raise(number);
    } else if (action->sa_flags & SA_SIGINFO) {
        action->sa_sigaction(number, info, context);
    } else if (action->sa_handler != SIG_IGN) {
        action->sa_handler(number);
    }
}

struct place {
    uintptr_t pc, frame;
    bool is_past_fault;
};

static _Unwind_Reason_Code find_caller(struct _Unwind_Context *context, void *data)
{
    struct place *place = data;
    uintptr_t pc = _Unwind_GetIP(context);
    place->is_past_fault |= pc == place->pc;
    if (!place->is_past_fault || !carve_is_program_code(pc))
        return _URC_NO_REASON;
    *place = (struct place){pc - 1, _Unwind_GetGR(context, CARVE_DWARF_FP), true};
    return _URC_END_OF_STACK;
}

static void fail(const struct carve_fault *fault)
{
    uintptr_t stack = CARVE_SP(fault->context);
    bool overflows =
        fault->number == SIGSEGV && (uintptr_t)fault->info->si_addr + STACK_REACH - stack < 2 * STACK_REACH;
    struct place place = {CARVE_PC(fault->context), CARVE_FP(fault->context), false};
    /* A library has no frame pointers. Only its frames are unwound, since the program's may be overwritten. */
    if (carve_calling && !overflows && !carve_is_program_code(place.pc) &&
        _Unwind_FindEnclosingFunction((void *)place.pc))
        _Unwind_Backtrace(find_caller, &place);
    carve_fail(overflows ? "stack-overflow" : carve_fault_kind(fault->number), place.pc, place.frame, stack);
    pass_on(fault->number, fault->info, fault->context);
}

static void on_fatal(int number, siginfo_t *info, void *context)
{
    int saved_errno = errno;
    struct carve_fault fault = {number, info, context, 0};
    if (number != SIGSEGV || info->si_code != SEGV_ACCERR || !mends(info->si_addr)) {
        const struct carve_fault *fatal =
            carve_calling ? carve_fault_deliver(&fault, carve_signals_action(number)) : &fault;
        if (fatal)
            fail(fatal);
    }
    errno = saved_errno;
}

void carve_failures_before_end(void)
{
    const struct carve_fault *fault = carve_calling ? carve_fault_in_hand(__builtin_frame_address(0)) : NULL;
    if (fault)
        fail(fault);
}

/* The engine may save the input from its handler, so it gets its own folder and its right to write back. */
static void on_engine_signal(int number, siginfo_t *info, void *context)
{
    int saved_errno = errno;
    bool interrupted = carve_calling;
    carve_switch_to_engine();
    pass_on(number, info, context);
    if (interrupted)
        carve_switch_to_program();
    errno = saved_errno;
}

/* In the sanitizer or in this runtime, a jump could leave a lock held or a table half written. That goes for a short
 * `memset` too, with which the sanitizer poisons new memory while it holds its allocator's lock. */
static bool may_jump_from(uintptr_t pc)
{
    static uint64_t filling_input;
    bool is_filling = pc + MEMSET_REACH - (uintptr_t)carve_fill < 2 * MEMSET_REACH;
    bool may_be_short = is_filling && filling_input != carve_input_serial();
    filling_input = is_filling ? carve_input_serial() : 0;
    return carve_is_program_code(pc) || (pc - libc_start < libc_size && !may_be_short);
}

static void on_beat(int number, siginfo_t *info, void *context)
{
    (void)info;
    uintptr_t pc = CARVE_PC(context);
    if (!carve_calling || !carve_fuel_beat())
        return;
    if (sigismember(&((ucontext_t *)context)->uc_sigmask, number) == 0 && may_jump_from(pc)) {
        carve_end_soon(CARVE_TOO_SLOW);
        carve_locate(pc, CARVE_FP(context), CARVE_SP(context));
        carve_escape_above(CARVE_SP(context), CARVE_TOO_SLOW);
    }
    carve_end_soon(CARVE_TOO_SLOW);
}

static const char *kind_of_access(uintptr_t address)
{
    const uint8_t *shadow = carve_shadow_of((const void *)address);
    for (int step = 0; step < 2 && *shadow < 0x80; step++)
        shadow++;
    switch (*shadow) {
    case CARVE_RED_ZONE:
        return "heap-buffer-overflow";
    case CARVE_FREED_MEMORY:
        return "heap-use-after-free";
    case 0xf1:
        return "stack-buffer-underflow";
    case 0xf2:
    case 0xf3:
        return "stack-buffer-overflow";
    case CARVE_USER_POISON:
        return "use-after-poison";
    case CARVE_CONTAINER_POISON:
        return "container-overflow";
    case 0xf8:
        return "stack-use-after-scope";
    case 0xf9:
        return "global-buffer-overflow";
    case 0xca:
    case 0xcb:
        return "dynamic-stack-buffer-overflow";
    default:
        return "unknown-crash";
    }
}

static bool on_bad_access(uintptr_t pc, uintptr_t frame, uintptr_t address, size_t size, bool write)
{
    if (carve_options->allows_access && carve_options->allows_access(address, size, write))
        return true;
    if (carve_calling && carve_options->recover)
        carve_fail(kind_of_access(address), pc, frame, (uintptr_t)__builtin_frame_address(0));
    return false;
}

static void on_bad_call(const char *kind, uintptr_t frame)
{
    carve_fail(kind, 0, frame, frame);
}

void carve_undefined(void)
{
    on_bad_call("undefined-behavior", (uintptr_t)__builtin_frame_address(0));
}

static int find_libc(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size, (void)unused;
    for (int i = 0; strstr(library->dlpi_name, "/libc.so") && i < library->dlpi_phnum; i++)
        if (library->dlpi_phdr[i].p_type == PT_LOAD && library->dlpi_phdr[i].p_flags & PF_X) {
            libc_start = library->dlpi_addr + library->dlpi_phdr[i].p_vaddr;
            libc_size = library->dlpi_phdr[i].p_memsz;
        }
    return 0;
}

/* No signal is blocked during a handler, so jumping out of one leaves none blocked. */
static void handle(int number, void (*handler)(int, siginfo_t *, void *), int flags)
{
    struct sigaction action = {.sa_sigaction = handler, .sa_flags = SA_SIGINFO | SA_NODEFER | SA_RESTART | flags};
    sigaction(number, &action, &engine_actions[number]);
}

static void start_timer(void)
{
    struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = CARVE_BEAT_SIGNAL};
    struct itimerspec period = {{0, CARVE_BEAT_NANOSECONDS}, {0, CARVE_BEAT_NANOSECONDS}};
    int timer;
    event._sigev_un._tid = (pid_t)syscall(SYS_gettid);
    dl_iterate_phdr(find_libc, NULL);
    handle(CARVE_BEAT_SIGNAL, on_beat, 0);
    if (syscall(SYS_timer_create, CLOCK_MONOTONIC, &event, &timer) ||
        syscall(SYS_timer_settime, timer, 0, &period, NULL))
        carve_die("cannot start a timer: %s", strerror(errno));
}

void carve_failures_arm(bool (*mends_access)(void *address))
{
    mends = mends_access;
    stack_t stack = {.ss_sp = carve_reserve(SIGNAL_STACK_BYTES), .ss_size = SIGNAL_STACK_BYTES};
    sigaltstack(&stack, NULL);
    for (int number = 1; number < NSIG; number++)
        if (carve_fault_kind(number))
            handle(number, on_fatal, SA_ONSTACK);
    for (size_t i = 0; i < CARVE_COUNT(engine_signals); i++)
        handle(engine_signals[i], on_engine_signal, 0);
    if (carve_options->fuel_policy != CARVE_ENDLESS)
        start_timer();
    carve_hook_errors((struct carve_error_hooks){on_bad_access, on_bad_call, carve_switch_to_engine});
}
