/* Interceptors for signals and timers. A call's handlers are only noted, and run when it faults or raises the signal
 * itself. */
#include <signal.h>
#include <stdlib.h>
#include <sys/time.h>
#include <unistd.h>

#include "call/failures.h"
#include "call/outcome.h"
#include "call/signals.h"
#include "call/state.h"
#include "interceptors/process_ids.h"
#include "process/handlers.h"

int carve_libc_sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    if (!carve_calling || number <= 0 || number >= NSIG)
        return sigaction(number, action, old);
    struct sigaction before = *carve_signals_action(number);
    if (action)
        carve_signals_set_action(number, action);
    if (old)
        *old = before;
    return 0;
}

sighandler_t carve_libc_signal(int number, sighandler_t handler)
{
    struct sigaction old;
    if (!carve_calling)
        return signal(number, handler);
    return carve_libc_sigaction(number, &(struct sigaction){.sa_handler = handler}, &old) ? SIG_ERR : old.sa_handler;
}
CARVE_ALIAS(__sysv_signal, signal);

int carve_libc_raise(int number)
{
    carve_failures_before_end();
    if (!carve_calling || number <= 0 || number >= NSIG || carve_fault_kind(number))
        return raise(number);
    const struct sigaction *action = carve_signals_action(number);
    if (action->sa_handler == SIG_DFL)
        carve_escape_from(CARVE_EXITED, 128 + number);
    if (action->sa_flags & SA_SIGINFO)
        action->sa_sigaction(number, &(siginfo_t){.si_signo = number}, NULL);
    else if (action->sa_handler != SIG_IGN)
        action->sa_handler(number);
    return 0;
}

static bool is_the_unit(pid_t process)
{
    return carve_calling && abs(process) == CARVE_PINNED_PID;
}

int carve_libc_kill(pid_t process, int number)
{
    return is_the_unit(process) ? carve_libc_raise(number) : kill(carve_real_pid(process), number);
}

int carve_libc_killpg(pid_t group, int number)
{
    return group < 0 ? killpg(group, number) : carve_libc_kill(-group, number);
}

int carve_libc_sigqueue(pid_t process, int number, union sigval value)
{
    return is_the_unit(process) ? carve_libc_raise(number) : sigqueue(carve_real_pid(process), number, value);
}

int carve_libc_sigprocmask(int how, const sigset_t *set, sigset_t *old)
{
    return sigprocmask(how, carve_calling ? NULL : set, old);
}
CARVE_ALIAS(pthread_sigmask, sigprocmask);

int carve_libc_sigaltstack(const stack_t *stack, stack_t *old)
{
    return sigaltstack(carve_calling ? NULL : stack, old);
}

int carve_libc_setitimer(int which, const struct itimerval *value, struct itimerval *old)
{
    if (carve_calling && old)
        *old = (struct itimerval){0};
    return carve_calling ? 0 : setitimer(which, value, old);
}

unsigned carve_libc_alarm(unsigned seconds)
{
    return carve_calling ? 0 : alarm(seconds);
}
