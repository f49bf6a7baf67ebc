#include "sandbox/audit.h"

#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "base/folder.h"
#include "base/observe.h"
#include "sandbox/filter.h"
#include "sandbox/system.h"

/* A run that is refused in a loop must not fill the log. */
#define MOST_NOTES 64
#define MOST_PEERS 64

static const char *run_folder, *report_folder;
static int channel[2], listener = -1, log_fd, peers[MOST_PEERS];
static size_t notes, peer_count;
static bool has_pretended;

void carve_audit_init(const char *folder, const char *reports, int log)
{
    run_folder = folder;
    report_folder = reports;
    log_fd = log;
    if (socketpair(AF_UNIX, SOCK_DGRAM, 0, channel))
        carve_die("cannot make a pair of sockets: %s", strerror(errno));
    channel[0] = carve_own_fd(channel[0]);
    channel[1] = carve_own_fd(channel[1]);
}

/* Sends a descriptor, or with -1 receives one. */
static int pass(int socket, int fd)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof fd)] = {0};
    char byte = 0;
    struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    *header = (struct cmsghdr){CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
    *(int *)CMSG_DATA(header) = fd;
    long done = fd < 0 ? syscall(SYS_recvmsg, socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC)
                       : syscall(SYS_sendmsg, socket, &message, 0);
    return done < 0 ? -1 : *(int *)CMSG_DATA(header);
}

void carve_audit_hand_over(int fd)
{
    if (fd >= 0 && pass(channel[1], fd) < 0)
        carve_die("cannot pass a descriptor to the fork server: %s", strerror(errno));
    close(fd);
    close(channel[0]);
    close(channel[1]);
}

int carve_audit_descriptor(void)
{
    return listener >= 0 ? listener : channel[0];
}

void carve_audit_end(void)
{
    do
        close(listener);
    while ((listener = pass(channel[0], -1)) >= 0);
    while (peer_count)
        close(peers[--peer_count]);
    notes = 0;
    has_pretended = false;
}

static void read_path(pid_t process, uint64_t address, char *path)
{
    size_t first = carve_min(PATH_MAX - 1, CARVE_PAGE - address % CARVE_PAGE);
    struct iovec to = {path, PATH_MAX - 1},
                 from[] = {{(void *)address, first}, {(void *)(address + first), PATH_MAX - 1 - first}};
    long size = address ? syscall(SYS_process_vm_readv, process, &to, 1, from, 2, 0) : 0;
    path[size < 0 ? 0 : size] = 0;
}

/* Finds the file that a call means, or else the folder in which it would be made. False if there is neither. */
static bool resolve(const struct seccomp_notif *request, struct carve_path_argument name, char *given, char *real)
{
    char full[2 * PATH_MAX];
    int folder = name.folder < 0 ? AT_FDCWD : (int)request->data.args[name.folder];
    read_path((pid_t)request->pid, name.path < 0 ? 0 : request->data.args[name.path], given);
    const char *own = carve_below("/proc/self", given);
    if (own)
        snprintf(full, sizeof full, "/proc/%u/%s", request->pid, own);
    else if (given[0] == '/')
        snprintf(full, sizeof full, "%s", given);
    else if (folder == AT_FDCWD)
        snprintf(full, sizeof full, "/proc/%u/cwd/%s", request->pid, given);
    else
        snprintf(full, sizeof full, "/proc/%u/fd/%d%s%s", request->pid, folder, given[0] ? "/" : "", given);
    if (realpath(full, real))
        return true;
    for (size_t end = strlen(full); end > 1 && full[end - 1] == '/';)
        full[--end] = 0;
    strrchr(full, '/')[1] = 0;
    return realpath(full, real);
}

/* Whether only the sandbox stands in the way. The server has the run's rights, and no Landlock. */
static bool writes_outside(const struct seccomp_notif *request, const struct carve_call_rule *rule, char *given)
{
    char real[PATH_MAX];
    for (size_t i = 0; i < CARVE_COUNT(rule->names) && rule->names[i].path >= 0; i++) {
        bool is_there = resolve(request, rule->names[i], given, real);
        /* It may lie in a folder that only seemed to be made. */
        if (!is_there && has_pretended && given[0] == '/')
            return true;
        if (!is_there || carve_system_sandbox_allows_device(given))
            continue;
        bool is_allowed = carve_below(run_folder, real) || carve_below(report_folder, real) ||
                          carve_system_sandbox_allows_device(real) || carve_below("/proc", real);
        struct stat status;
        bool exists_already = rule->makes && given[0] == '/' && !lstat(given, &status);
        if (!is_allowed && !exists_already && !access(real, W_OK))
            return true;
    }
    return false;
}

static bool is_inside(const struct seccomp_notif *request, const struct carve_call_rule *rule)
{
    char given[PATH_MAX], real[PATH_MAX];
    bool names_file = rule->names[0].path >= 0 || rule->names[0].folder >= 0;
    return names_file && resolve(request, rule->names[0], given, real) && carve_below(run_folder, real);
}

/* Gives the run a descriptor that takes whatever is written to it, and has nothing to read: libc would wait long for a
 * name service that stays silent. Returns its number there. */
static long lend_descriptor(const struct seccomp_notif *request)
{
    int ends[2] = {-1, -1};
    if (request->data.nr != SYS_socket)
        ends[0] = memfd_create("carve", MFD_CLOEXEC);
    else if (peer_count < MOST_PEERS && !socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends))
        shutdown(peers[peer_count++] = ends[1], SHUT_WR);
    struct seccomp_notif_addfd addition = {.id = request->id, .srcfd = (uint32_t)ends[0]};
    long number = syscall(SYS_ioctl, listener, SECCOMP_IOCTL_NOTIF_ADDFD, &addition);
    close(ends[0]);
    return number;
}

static bool is_hindered(const struct seccomp_notif *request, const struct carve_call_rule *rule, pid_t run, char *path)
{
    pid_t target = (pid_t)request->data.args[0];
    switch (rule->treatment) {
    case CARVE_OPENS:
    case CARVE_CHANGES_FOLDER:
        return writes_outside(request, rule, path);
    case CARVE_SIGNALS:
        return target == -1 || (target > 0 && getsid(target) >= 0 && getsid(target) != run && getsid(target) != target);
    case CARVE_NEEDS_ROOT:
        return geteuid() == 0 && (target != 0 || request->data.nr == SYS_setgroups);
    case CARVE_EXECUTES:
        read_path((pid_t)request->pid, request->data.nr == SYS_execve ? request->data.args[0] : 0, path);
        if (strcmp(path, "/proc/self/exe") != 0)
            carve_observe_limit(CARVE_LIMIT_EXEC);
        return false;
    default:
        return true;
    }
}

static void answer(const struct seccomp_notif *request, struct seccomp_notif_resp *response, pid_t run, bool pretends)
{
    char path[PATH_MAX] = "";
    const struct carve_call_rule *rule = carve_call_rule_of(request->data.nr);
    bool is_pretended = rule->treatment == CARVE_PRETENDED;
    int error = rule->treatment == CARVE_REFUSED ? rule->error : 0;
    /* libc asks local services for users and sends them its log, and does without them. */
    bool is_routine = is_pretended || rule->call == SYS_ioctl || rule->call == SYS_io_uring_setup ||
                      (rule->call == SYS_socket && request->data.args[0] == AF_UNIX);
    bool hindered = is_hindered(request, rule, run, path);
    if (hindered && notes++ < MOST_NOTES)
        dprintf(log_fd, "%s\t%d\t%.*s\n", rule->name, is_routine, (int)strcspn(path, "\n"), path);
    has_pretended |= pretends && hindered && !is_routine;
    if (pretends && hindered && !(is_pretended && is_inside(request, rule)))
        response->val = rule->treatment == CARVE_OPENS || rule->call == SYS_socket ? lend_descriptor(request) : 0;
    else if (error)
        response->error = -error;
    else if (pretends || !is_pretended)
        response->flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE;
}

void carve_audit_serve(pid_t run, bool pretends)
{
    struct pollfd ready = {listener, POLLIN, 0};
    struct seccomp_notif request = {0};
    if (listener < 0) {
        listener = pass(channel[0], -1);
    } else if (poll(&ready, 1, 0) > 0 && ready.revents & POLLIN &&
               !syscall(SYS_ioctl, listener, SECCOMP_IOCTL_NOTIF_RECV, &request)) {
        struct seccomp_notif_resp response = {.id = request.id};
        answer(&request, &response, run, pretends);
        syscall(SYS_ioctl, listener, SECCOMP_IOCTL_NOTIF_SEND, &response);
    }
}
