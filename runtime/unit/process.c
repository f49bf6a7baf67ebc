/* During a unit's call these stand-ins keep the program from changing the engine's process for good. In a system run
 * they are libc's own. */
#include "unit/process.h"

#include <errno.h>
#include <getopt.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

#include "common/observe.h"
#include "common/pinned.h"
#include "unit/call.h"
#include "unit/context.h"
#include "unit/heap.h"
#include "unit/restore.h"

#define MAX_MAPPINGS 1024
#define SLEEP_TICKS 100
#define DEFAULT_UMASK 022

static struct {
    void *address;
    size_t size;
} mappings[MAX_MAPPINGS];
static size_t mapping_count;
static struct sigaction handlers[NSIG];
static bool locale_changed, handlers_changed, getopt_started;
static mode_t file_mask = DEFAULT_UMASK;

/* libc's own callers of exit, such as error() and err(), end up here, before any other exit handler. */
static void on_real_exit(int status, void *unused)
{
    if (carve_calling) {
        carve_switch_to_engine();
        on_exit(on_real_exit, unused);
        carve_escape_from(CARVE_EXITED, status);
    }
}

void carve_process_arm(void)
{
    on_exit(on_real_exit, NULL);
    setlocale(LC_ALL, carve_context.locale);
    carve_restore_add(&optind, sizeof optind);
    carve_restore_add(&opterr, sizeof opterr);
    carve_restore_add(&optopt, sizeof optopt);
    carve_restore_add((void *)&optarg, sizeof optarg);
}

void carve_process_reset(void)
{
    if (locale_changed)
        setlocale(LC_ALL, carve_context.locale);
    if (handlers_changed)
        carve_fill(handlers, 0, sizeof handlers);
    for (; mapping_count; mapping_count--)
        munmap(mappings[mapping_count - 1].address, mappings[mapping_count - 1].size);
    locale_changed = handlers_changed = getopt_started = false;
    file_mask = DEFAULT_UMASK;
}

_Noreturn void carve_libc_exit(int status)
{
    if (carve_calling)
        carve_escape_from(CARVE_EXITED, status);
    exit(status);
}

_Noreturn void carve_libc__exit(int status)
{
    if (carve_calling)
        carve_escape_from(CARVE_EXITED, status);
    carve_observe_exit(status);
    _exit(status);
}
CARVE_ALIAS(_Exit, _exit);

_Noreturn void carve_libc_quick_exit(int status)
{
    if (carve_calling)
        carve_escape_from(CARVE_EXITED, status);
    carve_observe_exit(status);
    quick_exit(status);
}

static void fail_in_caller(void *frame)
{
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
    int result = carve_input_serial ? 0 : atexit(handler);
    carve_observe_exit_handler();
    return result;
}

int carve_libc_on_exit(void (*handler)(int, void *), void *argument)
{
    int result = carve_input_serial ? 0 : on_exit(handler, argument);
    carve_observe_exit_handler();
    return result;
}

/* A jmp_buf that setjmp has filled during this input carries the input's serial in a word that glibc leaves unused.
 * Any other belongs to a frame of the recorded run, outside the call. */
static unsigned long *stamp_of(void *buffer)
{
    sigset_t *mask = &((struct __jmp_buf_tag *)buffer)->__saved_mask;
    return &mask->__val[CARVE_COUNT(mask->__val) - 1];
}

void carve_armed(void *buffer)
{
    if (carve_calling)
        *stamp_of(buffer) = carve_input_serial;
}

_Noreturn void carve_libc_siglongjmp(sigjmp_buf buffer, int value)
{
    if (!carve_calling)
        siglongjmp(buffer, value);
    if (*stamp_of(buffer) != carve_input_serial)
        carve_escape_from(CARVE_JUMPED, 0);
    carve_jump_within(buffer, value);
}
CARVE_ALIAS(longjmp, siglongjmp);
CARVE_ALIAS(_longjmp, siglongjmp);
CARVE_ALIAS(__longjmp_chk, siglongjmp);

int carve_libc_sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    if (!carve_calling || number <= 0 || number >= NSIG)
        return sigaction(number, action, old);
    struct sigaction before = handlers[number];
    if (action)
        handlers[number] = *action;
    if (old)
        *old = before;
    handlers_changed = true;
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
    if (!carve_calling || number <= 0 || number >= NSIG)
        return raise(number);
    const struct sigaction *action = &handlers[number];
    if (action->sa_handler == SIG_DFL) {
        if (number == SIGSEGV || number == SIGBUS || number == SIGFPE || number == SIGILL || number == SIGABRT)
            return raise(number);
        carve_escape_from(CARVE_EXITED, 128 + number);
    }
    if (action->sa_flags & SA_SIGINFO)
        action->sa_sigaction(number, &(siginfo_t){.si_signo = number}, NULL);
    else if (action->sa_handler != SIG_IGN)
        action->sa_handler(number);
    return 0;
}

int carve_libc_kill(pid_t process, int number)
{
    return carve_pinned && process == CARVE_PINNED_PID ? carve_libc_raise(number) : kill(process, number);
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

int carve_libc_setrlimit(int resource, const struct rlimit *limit)
{
    return carve_calling ? 0 : setrlimit(resource, limit);
}
CARVE_ALIAS(setrlimit64, setrlimit);

mode_t carve_libc_umask(mode_t mask)
{
    mode_t old = file_mask;
    file_mask = mask & 0777;
    return carve_calling ? old : umask(mask);
}

static bool skips_sleep(void)
{
    if (carve_calling)
        carve_spend(SLEEP_TICKS);
    return carve_calling;
}

unsigned carve_libc_sleep(unsigned seconds)
{
    return skips_sleep() ? 0 : sleep(seconds);
}

int carve_libc_usleep(useconds_t microseconds)
{
    return skips_sleep() ? 0 : usleep(microseconds);
}

int carve_libc_nanosleep(const struct timespec *time, struct timespec *left)
{
    return skips_sleep() ? 0 : nanosleep(time, left);
}

char *carve_libc_setlocale(int category, const char *locale)
{
    locale_changed |= locale != NULL;
    return setlocale(category, locale);
}

/* With optind at zero, glibc forgets the word that an earlier input left it in the middle of. */
static void start_getopt(int argc, char *const *argv, const char *options)
{
    for (int i = 1; i < argc; i++)
        carve_observe_text(argv[i]);
    if (!carve_calling || getopt_started)
        return;
    int index = optind;
    optind = 0;
    (void)getopt(1, argv, options); /* NOLINT(bugprone-unused-return-value): there is no argument to parse */
    optind = index;
    getopt_started = true;
}

#define GETOPT(name, parameters, ...)                                                                                  \
    int carve_libc_##name parameters                                                                                   \
    {                                                                                                                  \
        start_getopt(argc, argv, options);                                                                             \
        return name(argc, argv, __VA_ARGS__);                                                                          \
    }
#define LONG_PARAMETERS (int argc, char *const *argv, const char *options, const struct option *names, int *index)
int __posix_getopt(int argc, char *const *argv, const char *options);
GETOPT(getopt, (int argc, char *const *argv, const char *options), options)
GETOPT(__posix_getopt, (int argc, char *const *argv, const char *options), options)
GETOPT(getopt_long, LONG_PARAMETERS, options, names, index)
GETOPT(getopt_long_only, LONG_PARAMETERS, options, names, index)

void *carve_libc_mmap(void *wish, size_t size, int protection, int flags, int fd, off_t offset)
{
    if (carve_calling && mapping_count == MAX_MAPPINGS)
        carve_escape_from(CARVE_TOO_BIG, 0);
    void *address = mmap(wish, size, protection, flags, fd, offset);
    if (address == MAP_FAILED)
        return address;
    struct stat status;
    bool of_file = !(flags & MAP_ANONYMOUS);
    if (of_file)
        carve_observe_descriptor(fd);
    if (carve_calling) {
        mappings[mapping_count].address = address;
        mappings[mapping_count++].size = size;
    } else if (protection & PROT_READ) {
        bool ends = of_file && !fstat(fd, &status) && S_ISREG(status.st_mode);
        carve_observe_mapping(
            address, ends ? carve_min(size, (size_t)(status.st_size > offset ? status.st_size - offset : 0)) : size);
    }
    return address;
}
CARVE_ALIAS(mmap64, mmap);

/* In a unit, the reset unmaps. Until then the addresses stay taken, so it cannot unmap someone else's. */
int carve_libc_munmap(void *address, size_t size)
{
    if (carve_calling)
        return carve_heap_holds(address) ? 0 : mprotect(address, size, PROT_NONE);
    carve_observe_mapping(address, 0);
    return munmap(address, size);
}

int carve_libc_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *),
                              void *argument)
{
    carve_observe_limit(CARVE_LIMIT_THREAD);
    return carve_calling ? EAGAIN : pthread_create(thread, attributes, start, argument);
}

int carve_libc_thrd_create(thrd_t *thread, thrd_start_t start, void *argument)
{
    carve_observe_limit(CARVE_LIMIT_THREAD);
    return carve_calling ? thrd_error : thrd_create(thread, start, argument);
}

/* In a harness the sandbox refuses the process. Without one, a copy of the engine must still not run on. */
pid_t carve_libc_fork(void)
{
    carve_observe_limit(CARVE_LIMIT_PROCESS);
    if (!carve_calling)
        return fork();
    errno = EAGAIN;
    return -1;
}
CARVE_ALIAS(vfork, fork);

int carve_libc_system(const char *command)
{
    carve_observe_limit(CARVE_LIMIT_PROCESS);
    carve_observe_text(command);
    return carve_calling ? 127 << 8 : system(command); /* NOLINT(cert-env33-c): it is the program's own call */
}

FILE *carve_libc_popen(const char *command, const char *mode)
{
    carve_observe_limit(CARVE_LIMIT_PROCESS);
    carve_observe_text(command);
    return carve_calling ? NULL : popen(command, mode); /* NOLINT(cert-env33-c): it is the program's own call */
}

#define SPAWN(name)                                                                                                    \
    int carve_libc_##name(pid_t *child, const char *path, const posix_spawn_file_actions_t *actions,                   \
                          const posix_spawnattr_t *attributes, char *const argv[], char *const variables[])            \
    {                                                                                                                  \
        carve_observe_limit(CARVE_LIMIT_PROCESS);                                                                      \
        return carve_calling ? EAGAIN : name(child, path, actions, attributes, argv, variables);                       \
    }
SPAWN(posix_spawn)
SPAWN(posix_spawnp)
