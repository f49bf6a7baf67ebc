/* The functions of libc below take the place of libc's and ASan's for the whole process, so those that a foreign
 * library calls are seen too. ASan calls some of them before it is ready, so they use nothing that it intercepts. */
#include "process/faults.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/observe.h"
#include "process/handlers.h"
#include "process/older_kernels.h"

/* For the program's handler, which may have been written for the ordinary stack, and the sanitizer's report. */
#define SIGNAL_STACK_BYTES ((size_t)1 << 20)

int __sigaction(int number, const struct sigaction *action, struct sigaction *old);
sighandler_t bsd_signal(int number, sighandler_t handler);

static struct sigaction sanitizers[NSIG], programs[NSIG];
static bool watching, armed, keeps_end_signal;

static _Noreturn void report(const struct carve_fault *fault)
{
    const struct sigaction *action = &sanitizers[fault->number];
    if (action->sa_flags & SA_SIGINFO)
        action->sa_sigaction(fault->number, fault->info, fault->context);
    __sigaction(fault->number, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    for (;;)
        syscall(SYS_tgkill, getpid(), syscall(SYS_gettid), fault->number);
}

void carve_faults_before_end(void)
{
    const struct carve_fault *fault = carve_fault_in_hand(__builtin_frame_address(0));
    if (fault)
        report(fault);
}

static void on_fault(int number, siginfo_t *info, void *context)
{
    struct carve_fault fault = {number, info, context, 0};
    /* The fork server stops a run with a signal, to learn where it was. */
    bool from_outside = (info->si_code == SI_USER || info->si_code == SI_TKILL) && info->si_pid != getpid();
    if (from_outside)
        report(&fault);
    const struct carve_fault *fatal = carve_fault_deliver(&fault, &programs[number]);
    if (fatal)
        report(fatal);
}

static int install(int number)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_mask = programs[number].sa_mask};
    action.sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER | (programs[number].sa_flags & SA_RESTART);
    carve_fault_unblock(&action.sa_mask);
    return __sigaction(number, &action, NULL);
}

static void arm(void)
{
    stack_t stack = {.ss_sp = carve_reserve(SIGNAL_STACK_BYTES), .ss_size = SIGNAL_STACK_BYTES};
    armed = true;
    syscall(SYS_sigaltstack, &stack, NULL);
    atexit(carve_faults_before_end);
    at_quick_exit(carve_faults_before_end);
    for (int number = 1; number < NSIG; number++)
        if (carve_fault_kind(number) && !__sigaction(number, NULL, &sanitizers[number]))
            install(number);
}

static void on_file_too_large(int number)
{
    (void)number;
    carve_observe_limit(CARVE_LIMIT_FILE_SIZE);
}

void carve_faults_watch(void)
{
    __sigaction(SIGXFSZ, &(struct sigaction){.sa_handler = on_file_too_large, .sa_flags = SA_RESTART}, NULL);
    watching = true;
    carve_older_kernels_init();
}

void carve_faults_keep_end_signal(void (*handler)(int number))
{
    __sigaction(CARVE_END_SIGNAL, &(struct sigaction){.sa_handler = handler}, NULL);
    keeps_end_signal = true;
}

static bool is_watched(int number)
{
    return watching &&
           (carve_fault_kind(number) || number == SIGXFSZ || (keeps_end_signal && number == CARVE_END_SIGNAL));
}

CARVE_OVERRIDE int sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    if (!is_watched(number))
        return __sigaction(number, action, old);
    struct sigaction before = programs[number];
    if (action)
        programs[number] = *action;
    if (old)
        *old = before;
    if (!action || !carve_fault_kind(number))
        return 0;
    if (!armed)
        arm();
    return install(number);
}

static sighandler_t set_handler(int number, sighandler_t handler, int flags)
{
    struct sigaction old;
    return sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, &old) ? SIG_ERR
                                                                                                  : old.sa_handler;
}

CARVE_OVERRIDE sighandler_t signal(int number, sighandler_t handler)
{
    return is_watched(number) ? set_handler(number, handler, SA_RESTART) : bsd_signal(number, handler);
}

/* What `signal` stands for under -std=c11 and the like. */
CARVE_OVERRIDE sighandler_t __sysv_signal(int number, sighandler_t handler)
{
    return set_handler(number, handler, (int)(SA_RESETHAND | SA_NODEFER));
}

/* A report does not fit on a stack of the size that programs usually give. */
CARVE_OVERRIDE int sigaltstack(const stack_t *stack, stack_t *old)
{
    stack_t now = {0};
    syscall(SYS_sigaltstack, NULL, &now);
    bool is_smaller = watching && stack && !(stack->ss_flags & SS_DISABLE) && stack->ss_size < now.ss_size;
    return (int)syscall(SYS_sigaltstack, is_smaller ? NULL : stack, old);
}

/* For a fault whose signal is blocked, the kernel ends the process with no report. */
CARVE_OVERRIDE int sigprocmask(int how, const sigset_t *set, sigset_t *old)
{
    sigset_t allowed;
    if (watching && set && how != SIG_UNBLOCK) {
        allowed = *set;
        carve_fault_unblock(&allowed);
        if (keeps_end_signal)
            sigdelset(&allowed, CARVE_END_SIGNAL);
        set = &allowed;
    }
    return (int)syscall(SYS_rt_sigprocmask, how, set, old, NSIG / 8);
}

CARVE_OVERRIDE int pthread_sigmask(int how, const sigset_t *set, sigset_t *old)
{
    return sigprocmask(how, set, old) ? errno : 0;
}

CARVE_OVERRIDE void _exit(int status)
{
    carve_faults_before_end();
    for (;;)
        syscall(SYS_exit_group, status);
}

CARVE_OVERRIDE void _Exit(int status)
{
    _exit(status);
}

CARVE_OVERRIDE int kill(pid_t process, int number)
{
    if (number)
        carve_faults_before_end();
    return carve_signal_within_run(SYS_kill, process, number, 0);
}

CARVE_OVERRIDE int raise(int number)
{
    carve_faults_before_end();
    return (int)syscall(SYS_tgkill, getpid(), syscall(SYS_gettid), number);
}
