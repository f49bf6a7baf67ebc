#include "sandbox/system.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/observe.h"
#include "sandbox/filter.h"

/* Landlock's interface, spelled out because older kernel headers lack it or its newer parts. */
enum { CREATE_RULESET = 444, ADD_RULE = 445, RESTRICT_SELF = 446, ASK_VERSION = 1, PATH_BENEATH = 1 };
enum {
    WRITE_FILE = 1 << 1,
    CHANGE_FOLDER = 0x1ff0, /* remove and make entries of every type */
    MAKE_DEVICE = 1 << 6 | 1 << 11,
    REFER = 1 << 13,     /* version 2 */
    TRUNCATE = 1 << 14,  /* version 3 */
    IOCTL_DEV = 1 << 15, /* version 5 */
    SCOPE_ALL = 3,       /* version 6: abstract sockets and signals */
};

static int ruleset = -1;
static long version;
static bool is_audited;
/* A run has its own terminal or none. */
static const char *const devices[] = {"/dev/null", "/dev/zero", "/dev/full", "/dev/tty"};

bool carve_system_sandbox_allows_device(const char *path)
{
    for (size_t i = 0; i < CARVE_COUNT(devices); i++)
        if (strcmp(path, devices[i]) == 0)
            return true;
    /* These lead to what the run has open already. */
    return strncmp(path, "/dev/std", strlen("/dev/std")) == 0 || strncmp(path, "/dev/fd/", strlen("/dev/fd/")) == 0;
}

static void allow(int fd, uint64_t access)
{
    struct __attribute__((packed)) {
        uint64_t access;
        int32_t fd;
    } rule = {access, fd};
    if (fd >= 0 && syscall(ADD_RULE, ruleset, PATH_BENEATH, &rule, 0))
        carve_die("no sandbox: Landlock refuses a rule (%s). " CARVE_NO_SANDBOX_ADVICE, strerror(errno));
}

static int filter_calls(bool audited)
{
    struct carve_filter filter;
    carve_filter_begin(&filter);
    filter.is_audited = audited;
    carve_filter_rule_if(&filter, SYS_ioctl, 1, ~0u, TIOCSTI, CARVE_REFUSE);
    carve_filter_rule_if(&filter, SYS_ioctl, 1, ~0u, TIOCLINUX, CARVE_REFUSE);
    /* Those of terminals. The others can change a file through a descriptor that is open for reading. */
    carve_filter_rule_if(&filter, SYS_ioctl, 1, 0xff00, 'T' << 8, SECCOMP_RET_ALLOW);
    carve_filter_rule(&filter, SYS_ioctl, carve_filter_action(&filter, SYS_ioctl));
    if (version < 3) {
        carve_filter_rule(&filter, SYS_truncate, CARVE_REFUSE);
        carve_filter_rule_if(&filter, SYS_openat, 2, O_ACCMODE | O_TRUNC, O_TRUNC, CARVE_REFUSE);
    }
    carve_filter_common_rules(&filter);
    if (audited) {
        carve_filter_file_rules(&filter, SECCOMP_RET_USER_NOTIF, NULL);
        for (size_t i = 0; i < carve_call_rule_count; i++)
            if (carve_call_rules[i].treatment >= CARVE_SIGNALS)
                carve_filter_rule(&filter, carve_call_rules[i].call, SECCOMP_RET_USER_NOTIF);
    }
    return carve_filter_install(&filter);
}

void carve_system_sandbox_prepare(int folder, int reports, bool audited)
{
    if (!carve_sandbox_wanted())
        return;
    version = syscall(CREATE_RULESET, NULL, 0, ASK_VERSION);
    if (version < 1)
        carve_die("no sandbox: this kernel has no Landlock (%s), which needs Linux 5.13. " CARVE_NO_SANDBOX_ADVICE,
                  strerror(errno));
    const char *older = getenv("CARVE_LANDLOCK");
    version = older ? (long)carve_min((size_t)version, carve_max(strtoul(older, NULL, 10), 1)) : version;
    uint64_t on_files = WRITE_FILE | (version >= 3 ? TRUNCATE : 0) | (version >= 5 ? IOCTL_DEV : 0);
    uint64_t handled[] = {on_files | CHANGE_FOLDER | (version >= 2 ? REFER : 0), 0, version >= 6 ? SCOPE_ALL : 0};
    ruleset = carve_own_fd((int)syscall(CREATE_RULESET, handled, sizeof handled, 0));
    allow(folder, handled[0] & ~(uint64_t)MAKE_DEVICE);
    allow(reports, handled[0] & ~(uint64_t)MAKE_DEVICE);
    for (size_t i = 0; i < CARVE_COUNT(devices); i++) {
        int fd = open(devices[i], O_PATH);
        allow(fd, on_files);
        close(fd);
    }
    /* A filter has one listener, so each audited run needs its own. */
    is_audited = audited;
    if (!audited)
        filter_calls(false);
}

int carve_system_sandbox_enter(void)
{
    if (ruleset < 0)
        return -1;
    /* Some containers keep the one listener that a process can have. The run is then confined, but not audited. */
    int listener = is_audited ? filter_calls(true) : -1;
    if (is_audited && listener < 0) {
        carve_observe_limit(CARVE_LIMIT_UNAUDITED);
        filter_calls(false);
    }
    if (syscall(RESTRICT_SELF, ruleset, 0))
        carve_die("no sandbox: Landlock refuses (%s). " CARVE_NO_SANDBOX_ADVICE, strerror(errno));
    close(ruleset);
    if (version < 6) {
        struct carve_filter filter;
        carve_filter_begin(&filter);
        /* A filter cannot know the run's other processes, so process/older_kernels.c has to. */
        carve_filter_rule(&filter, SYS_tgkill, SECCOMP_RET_ALLOW);
        carve_filter_rule_if(&filter, SYS_kill, 0, ~0u, 0, SECCOMP_RET_ALLOW);
        carve_filter_rule_if(&filter, SYS_kill, 5, ~0u, CARVE_CHECKED_SIGNAL, SECCOMP_RET_ALLOW);
        carve_filter_rule_if(&filter, SYS_rt_sigqueueinfo, 5, ~0u, CARVE_CHECKED_SIGNAL, SECCOMP_RET_ALLOW);
        carve_filter_signal_rules(&filter);
        carve_filter_install(&filter);
    }
    return listener;
}
