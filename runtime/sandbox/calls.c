#include "sandbox/calls.h"

#include <errno.h>
#include <sys/syscall.h>

/* Older kernel headers lack these. */
#ifndef SYS_pidfd_send_signal
#define SYS_pidfd_send_signal 424
#define SYS_io_uring_setup 425
#endif
#ifndef SYS_pidfd_getfd
#define SYS_pidfd_getfd 438
#endif

/* clang-format off */
#define NO_PATH {-1, -1}
#define PATH(number) {-1, number}
#define AT(number) {number, (number) + 1}
#define FD {0, -1}
#define RULE(word, how, ...) {.call = SYS_##word, .name = #word, .treatment = how, .names = __VA_ARGS__}
#define REFUSED(name, code) RULE(name, CARVE_REFUSED, {NO_PATH, NO_PATH}, .error = (code))
#define SOMETIMES(name, treatment, code) RULE(name, treatment, {NO_PATH, NO_PATH}, .error = (code), .conditional = true)
#define PRETENDED(name, ...) RULE(name, CARVE_PRETENDED, {__VA_ARGS__, NO_PATH})
#define OPENS(name, flags_at, ...) RULE(name, CARVE_OPENS, {__VA_ARGS__, NO_PATH}, .flags = (flags_at))
#define CHANGES(name, ...) RULE(name, CARVE_CHANGES_FOLDER, {__VA_ARGS__}, .flags = -1)
#define MAKES(name, ...) RULE(name, CARVE_CHANGES_FOLDER, {__VA_ARGS__, NO_PATH}, .flags = -1, .makes = true)
#define OTHER(name, treatment) RULE(name, treatment, {NO_PATH, NO_PATH})

const struct carve_call_rule carve_call_rules[] = {
    /* The network, and servers on this machine. */
    REFUSED(socket, EPERM), REFUSED(connect, EPERM), REFUSED(bind, EPERM),
    /* A hold on other processes, or on the kernel. */
    REFUSED(process_vm_writev, EPERM), REFUSED(pidfd_send_signal, EPERM), REFUSED(pidfd_getfd, EPERM),
    REFUSED(bpf, EPERM), REFUSED(perf_event_open, EPERM), REFUSED(unshare, EPERM), REFUSED(setns, EPERM),
    SOMETIMES(prlimit64, CARVE_REFUSED, EPERM), SOMETIMES(ioctl, CARVE_REFUSED, ENOTTY),
    /* Ways around the filter. Programs fall back on other calls where these seem not to exist. */
    REFUSED(open_by_handle_at, EPERM), REFUSED(io_uring_setup, ENOSYS),
    /* Objects that would outlive the run, or that belong to others. */
    REFUSED(keyctl, EPERM), REFUSED(add_key, EPERM), REFUSED(request_key, EPERM),
    REFUSED(shmget, EPERM), REFUSED(shmctl, EPERM), REFUSED(shmat, EPERM),
    REFUSED(semget, EPERM), REFUSED(semctl, EPERM), REFUSED(semop, EPERM), REFUSED(semtimedop, EPERM),
    REFUSED(msgget, EPERM), REFUSED(msgctl, EPERM), REFUSED(msgsnd, EPERM), REFUSED(msgrcv, EPERM),
    REFUSED(mq_open, EPERM), REFUSED(mq_unlink, EPERM),

    /* Landlock lets these through. Programs expect them to work on their own output, so they seem to. */
    PRETENDED(fchmod, FD), PRETENDED(fchmodat, AT(0)), PRETENDED(fchown, FD), PRETENDED(fchownat, AT(0)),
    PRETENDED(utimensat, AT(0)),
    PRETENDED(setxattr, PATH(0)), PRETENDED(lsetxattr, PATH(0)), PRETENDED(fsetxattr, FD),
    PRETENDED(removexattr, PATH(0)), PRETENDED(lremovexattr, PATH(0)), PRETENDED(fremovexattr, FD),
    PRETENDED(setpriority, NO_PATH), PRETENDED(ioprio_set, NO_PATH), PRETENDED(sched_setaffinity, NO_PATH),
    PRETENDED(sched_setscheduler, NO_PATH), PRETENDED(sched_setparam, NO_PATH), PRETENDED(sched_setattr, NO_PATH),
    PRETENDED(sync, NO_PATH), PRETENDED(syncfs, NO_PATH),

    OPENS(openat, 2, AT(0)),
    CHANGES(unlinkat, AT(0), NO_PATH), CHANGES(renameat, AT(0), AT(2)), CHANGES(renameat2, AT(0), AT(2)),
    CHANGES(truncate, PATH(0), NO_PATH), CHANGES(linkat, AT(0), AT(2)),
    MAKES(mkdirat, AT(0)), MAKES(symlinkat, AT(1)), MAKES(mknodat, AT(0)),

    OTHER(kill, CARVE_SIGNALS), OTHER(execve, CARVE_EXECUTES), OTHER(execveat, CARVE_EXECUTES),
    OTHER(setuid, CARVE_NEEDS_ROOT), OTHER(setgid, CARVE_NEEDS_ROOT), OTHER(setgroups, CARVE_NEEDS_ROOT),
    OTHER(setreuid, CARVE_NEEDS_ROOT), OTHER(setregid, CARVE_NEEDS_ROOT), OTHER(setresuid, CARVE_NEEDS_ROOT),
    OTHER(setresgid, CARVE_NEEDS_ROOT), OTHER(chroot, CARVE_NEEDS_ROOT), OTHER(mount, CARVE_NEEDS_ROOT),

#ifdef SYS_open /* AArch64 has only the newer forms. */
    PRETENDED(chmod, PATH(0)), PRETENDED(chown, PATH(0)), PRETENDED(lchown, PATH(0)), PRETENDED(utime, PATH(0)),
    PRETENDED(utimes, PATH(0)), PRETENDED(futimesat, AT(0)),
    OPENS(open, 1, PATH(0)), OPENS(creat, -1, PATH(0)),
    CHANGES(unlink, PATH(0), NO_PATH), CHANGES(rmdir, PATH(0), NO_PATH), CHANGES(rename, PATH(0), PATH(1)),
    CHANGES(link, PATH(0), PATH(1)),
    MAKES(mkdir, PATH(0)), MAKES(symlink, PATH(1)), MAKES(mknod, PATH(0)),
#endif
};
/* clang-format on */
const size_t carve_call_rule_count = CARVE_COUNT(carve_call_rules);

const struct carve_call_rule *carve_call_rule_of(int call)
{
    for (const struct carve_call_rule *rule = carve_call_rules; rule < carve_call_rules + carve_call_rule_count; rule++)
        if (rule->call == call)
            return rule;
    return NULL;
}
