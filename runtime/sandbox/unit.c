#include "sandbox/unit.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/folder.h"
#include "base/machine.h"
#include "sandbox/filter.h"

#define NONE (-1)
#define CLONE3 435
#define OPENAT2 437

/* The handler's own calls are known by the instruction that makes them. A mark in an unused argument would not do: it
 * stays behind on the stack, and from there can get into the same register of a call of the program's.
 * It returns a result or a negated error number. */
long carve_handlers_call(long number, long first, long second, long third, long fourth, long fifth);
extern const char carve_after_handlers_call[] __attribute__((visibility("hidden")));
__asm__(".pushsection .text\n"
        ".globl carve_handlers_call, carve_after_handlers_call\n"
        ".hidden carve_handlers_call, carve_after_handlers_call\n"
        ".balign 16\n"
        "carve_handlers_call:\n"
#if defined(__x86_64__)
        "mov %rdi, %rax; mov %rsi, %rdi; mov %rdx, %rsi; mov %rcx, %rdx; mov %r8, %r10; mov %r9, %r8; syscall\n"
#else
        "mov x8, x0; mov x0, x1; mov x1, x2; mov x2, x3; mov x3, x4; mov x4, x5; svc 0\n"
#endif
        "carve_after_handlers_call: ret\n"
        ".popsection");

/* With no links in the folder, the last part of a path cannot lead out of it. */
static const int refused[] = {
#ifdef SYS_fork
    SYS_fork,  SYS_vfork,  SYS_link,     SYS_symlink, SYS_mknod,
#endif
    SYS_clone, SYS_execve, SYS_execveat, SYS_linkat,  SYS_symlinkat, SYS_mknodat, SYS_ptrace, SYS_setsid, SYS_setpgid,
};

static const uint32_t harmless_ioctls[] = {TCGETS, TIOCGWINSZ, FIONREAD, FIONBIO, FIOCLEX, FIONCLEX};

static struct carve_unit_sandbox sandbox;
static bool trapping, files_limited;
static struct rlimit file_size;

void carve_unit_sandbox_limit_files(bool limited)
{
    if (sandbox.writes_files && limited != files_limited) {
        struct rlimit limit = {carve_min(CARVE_MAX_FILE_BYTES, file_size.rlim_cur), file_size.rlim_max};
        setrlimit(RLIMIT_FSIZE, limited ? &limit : &file_size);
        files_limited = limited;
    }
}

bool carve_unit_sandbox_traps(void)
{
    return trapping;
}

/* Without faulting, since the pointer may be the program's bug. */
static bool copy_path(char *copy, uintptr_t path)
{
    size_t first = carve_min(PATH_MAX - 1, CARVE_PAGE - path % CARVE_PAGE);
    struct iovec to = {copy, PATH_MAX - 1},
                 from[] = {{(void *)path, first}, {(void *)(path + first), PATH_MAX - 1 - first}};
    long size = syscall(SYS_process_vm_readv, getpid(), &to, 1, from, 2, 0);
    if (size < 0 && errno != EFAULT)
        for (size = 0; size < PATH_MAX - 1 && (copy[size] = ((const char *)path)[size]);)
            size++;
    copy[size < 0 ? 0 : size] = 0;
    return size > 0;
}

/* Returns 0 or an error number. The kernel resolves the parent, so ".." and links on the way are seen through. */
static int check(long folder, long *path)
{
    char name[PATH_MAX], parent[PATH_MAX];
    if (!copy_path(name, (uintptr_t)*path))
        return EFAULT;
    const char *swallowed[] = {"/dev/null", "/dev/stdout", "/dev/stderr"};
    for (size_t i = 0; i < CARVE_COUNT(swallowed); i++)
        if (!carve_differs(name, swallowed[i], strlen(swallowed[i]) + 1))
            return -1;
    size_t length = strlen(name);
    while (length > 1 && name[length - 1] == '/')
        length--;
    while (length && name[length - 1] != '/')
        length--;
    carve_copy(name + length, ".", 2);
    int fd = (int)syscall(SYS_openat, folder, name, O_PATH | O_DIRECTORY);
    if (fd < 0)
        return errno;
    bool inside = carve_path_of(fd, parent) && carve_below(sandbox.folder, parent);
    close(fd);
    return inside ? 0 : EACCES;
}

static int check_call(const struct carve_call_rule *rule, long *arguments)
{
    for (size_t i = 0; i < CARVE_COUNT(rule->names) && rule->names[i].path != NONE; i++) {
        long *path = &arguments[rule->names[i].path];
        int error = check(rule->names[i].folder == NONE ? AT_FDCWD : arguments[rule->names[i].folder], path);
        if (error < 0 && rule->flags != NONE) {
            *path = (long)"/dev/null";
            return 0;
        }
        if (error)
            return error < 0 ? EACCES : error;
    }
    sandbox.on_change();
    sandbox.writes_files = true;
    carve_unit_sandbox_limit_files(true);
    return 0;
}

static void on_trap(int number, siginfo_t *info, void *context)
{
    (void)number;
    int saved_errno = errno, error = ENOSYS;
    long arguments[5];
    for (size_t i = 0; i < CARVE_COUNT(arguments); i++)
        arguments[i] = CARVE_CALL_ARGUMENT(context, i);
    const struct carve_call_rule *rule = carve_call_rule_of(info->si_syscall);
    if (rule)
        error = sandbox.on_trap() ? check_call(rule, arguments) : 0;
    CARVE_CALL_RESULT(context) = error ? -error
                                       : carve_handlers_call(info->si_syscall, arguments[0], arguments[1], arguments[2],
                                                             arguments[3], arguments[4]);
    errno = saved_errno;
}

void carve_unit_sandbox_arm(struct carve_unit_sandbox wanted)
{
    sandbox = wanted;
    getrlimit(RLIMIT_FSIZE, &file_size);
    signal(SIGXFSZ, SIG_IGN);
    signal(SIGPIPE, SIG_IGN);
    trapping = carve_sandbox_wanted();
    if (!trapping)
        return;
    struct sigaction action = {.sa_sigaction = on_trap, .sa_flags = SA_SIGINFO | SA_NODEFER};
    /* A timer's signal must not jump out of the handler, which holds a descriptor. */
    sigaddset(&action.sa_mask, sandbox.timer_signal);
    sigaction(SIGSYS, &action, NULL);

    struct carve_filter filter;
    carve_filter_begin(&filter);
    for (size_t i = 0; i < CARVE_COUNT(refused); i++)
        carve_filter_rule(&filter, refused[i], CARVE_REFUSE);
    carve_filter_file_rules(&filter, SECCOMP_RET_TRAP, carve_after_handlers_call);
    carve_filter_rule(&filter, CLONE3, SECCOMP_RET_ERRNO | ENOSYS);
    carve_filter_rule(&filter, OPENAT2, SECCOMP_RET_ERRNO | ENOSYS);
    for (size_t i = 0; i < CARVE_COUNT(harmless_ioctls); i++)
        carve_filter_rule_if(&filter, SYS_ioctl, 1, ~0u, harmless_ioctls[i], SECCOMP_RET_ALLOW);
    carve_filter_rule(&filter, SYS_ioctl, SECCOMP_RET_ERRNO | ENOTTY);
    carve_filter_rule_if(&filter, SYS_fcntl, 1, ~0u, F_SETOWN, CARVE_REFUSE);
    carve_filter_rule_if(&filter, SYS_fcntl, 1, ~0u, F_SETOWN_EX, CARVE_REFUSE);
    carve_filter_signal_rules(&filter);
    carve_filter_common_rules(&filter);
    carve_filter_install(&filter);
}
