#include "process/handlers.h"

#include <sys/syscall.h>
#include <unistd.h>

#include "base/machine.h"
#include "base/observe.h"

#define SEAL 0x746c756166u
/* A handler that has returned this often to the very same state mends nothing. */
#define MOST_REPEATS 1000

static const char *const kinds[NSIG] = {[SIGSEGV] = "SEGV", [SIGBUS] = "BUS",   [SIGFPE] = "FPE",
                                        [SIGILL] = "ILL",   [SIGABRT] = "ABRT", [SIGTRAP] = "TRAP"};
static __thread const struct carve_fault *in_hand;

const char *carve_fault_kind(int number)
{
    return number > 0 && number < NSIG ? kinds[number] : NULL;
}

void carve_fault_unblock(sigset_t *mask)
{
    for (int number = 1; number < NSIG; number++)
        if (kinds[number])
            mask->__val[0] &= ~(1ul << (number - 1));
}

const struct carve_fault *carve_fault_in_hand(const void *stack)
{
    stack_t signal_stack;
    if (!in_hand || syscall(SYS_sigaltstack, NULL, &signal_stack))
        return NULL;
    bool is_below = (uintptr_t)stack > (uintptr_t)signal_stack.ss_sp && (uintptr_t)stack < (uintptr_t)in_hand &&
                    (uintptr_t)in_hand - (uintptr_t)signal_stack.ss_sp < signal_stack.ss_size;
    return is_below && in_hand->seal == ((uintptr_t)in_hand ^ SEAL) ? in_hand : NULL;
}

static bool is_stuck(const struct carve_fault *fault)
{
    static __thread uint64_t last, repeats;
    uint64_t state = carve_hash(CARVE_REGISTERS(fault->context), sizeof CARVE_REGISTERS(fault->context));
    state ^= CARVE_PC(fault->context);
    repeats = state == last ? repeats + 1 : 0;
    last = state;
    return repeats > MOST_REPEATS;
}

const struct carve_fault *carve_fault_deliver(struct carve_fault *fault, struct sigaction *action)
{
    const struct carve_fault *earlier = carve_fault_in_hand((const void *)CARVE_SP(fault->context));
    /* abort() ends the program whatever its handler does. Any other signal that was only sent is over afterwards. */
    bool comes_back = fault->number == SIGABRT || (fault->info->si_code > 0 && fault->number != SIGTRAP);
    struct sigaction handler = *action;
    if (earlier)
        return earlier;
    if (handler.sa_handler == SIG_DFL || (handler.sa_handler == SIG_IGN && comes_back))
        return fault;
    if (handler.sa_handler == SIG_IGN)
        return NULL;
    if ((unsigned)handler.sa_flags & SA_RESETHAND)
        action->sa_handler = SIG_DFL;
    carve_observe_limit(CARVE_LIMIT_CAUGHT_FAULT);
    fault->seal = (uintptr_t)fault ^ SEAL;
    in_hand = fault;
    handler.sa_sigaction(fault->number, fault->info, fault->context);
    in_hand = NULL;
    return fault->number == SIGABRT || (comes_back && is_stuck(fault)) ? fault : NULL;
}
