/* The fork server: the `main` of the system variant. It takes jobs from carve-bridge, runs each in a sandboxed child
 * under limits, and ends all that the child has started. It lives in a session of its own, and when carve-bridge goes
 * away, by whatever signal, it cleans up and ends.
 *
 * Arguments: the descriptors of the commands, replies, job, shared memory, report and output, and the folder. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sanitizer/common_interface_defs.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "common/folder.h"
#include "common/pinned.h"
#include "common/symbols.h"
#include "system/jail.h"
#include "system/job.h"
#include "system/journal.h"
#include "system/launch.h"
#include "system/objects.h"
#include "system/probes.h"
#include "system/replay.h"

#define WATCH_MILLISECONDS 5
/* A run that is stopped gets this long for ASan to print where it was. */
#define GRACE_MILLISECONDS 50

enum descriptor { COMMANDS, REPLIES, JOB, SHARED, REPORT, OUTPUT, DESCRIPTORS };
enum job_kind { SYSTEM_RUN, UNIT_REPLAY };
enum stop { NOT_STOPPED, OUT_OF_TIME, OUT_OF_MEMORY };

struct command {
    uint64_t kind, job_size, time_limit_ms, memory_limit_bytes;
};

struct reply {
    uint64_t status, stop, microseconds;
};

static int fds[DESCRIPTORS], folder, child_signals;

static uint64_t microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static bool read_proc(const char *format, pid_t process, char *text, size_t size)
{
    char path[64];
    snprintf(path, sizeof path, format, process);
    int fd = open(path, O_RDONLY);
    ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);
    text[length < 0 ? 0 : length] = 0;
    if (fd >= 0)
        close(fd);
    return length > 0;
}

static uint64_t resident_bytes(pid_t process)
{
    char text[128], *second;
    read_proc("/proc/%d/statm", process, text, sizeof text);
    strtoull(text, &second, 10);
    return strtoull(second, NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE);
}

/* Orphans come to this process, so it finds even those that left the run's process group. */
static void end_descendants(pid_t group)
{
    kill(-group, SIGKILL);
    for (pid_t ended; (ended = waitpid(-1, NULL, WNOHANG | __WALL)) >= 0;) {
        char text[4096];
        if (ended || !read_proc("/proc/self/task/%d/children", getpid(), text, sizeof text))
            continue;
        for (char *next = text; strchr(next, ' ');) {
            pid_t orphan = (pid_t)strtol(next, &next, 10);
            kill(-orphan, SIGKILL);
            kill(orphan, SIGKILL);
            next++;
        }
        waitpid(-1, NULL, __WALL);
    }
}

static struct reply await(pid_t child, const struct command *command, uint64_t started)
{
    enum stop stop = NOT_STOPPED;
    int status = 0;
    for (uint64_t checked = started; waitpid(child, &status, WNOHANG) != child;) {
        struct pollfd waits[] = {{child_signals, POLLIN, 0}, {fds[COMMANDS], 0, 0}};
        struct signalfd_siginfo signal_info;
        if (poll(waits, CARVE_COUNT(waits), WATCH_MILLISECONDS) > 0 && waits[0].revents)
            syscall(SYS_read, child_signals, &signal_info, sizeof signal_info);
        uint64_t now = microseconds();
        if (waits[1].revents || (stop && now - checked > (uint64_t)1000 * GRACE_MILLISECONDS)) {
            kill(child, SIGKILL);
        } else if (!stop && now - checked >= (uint64_t)1000 * WATCH_MILLISECONDS) {
            checked = now;
            if (resident_bytes(child) > command->memory_limit_bytes)
                stop = OUT_OF_MEMORY;
            else if (now - started > 1000 * command->time_limit_ms)
                stop = OUT_OF_TIME;
            if (stop)
                kill(child, SIGABRT);
        }
    }
    return (struct reply){(uint64_t)status, carve_shared->out_of_edges ? OUT_OF_TIME : stop, microseconds() - started};
}

static _Noreturn void run_child(const struct command *command)
{
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGPIPE, SIG_DFL);
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    __sanitizer_set_report_fd((void *)(intptr_t)fds[REPORT]);
    carve_message_fd = fds[REPORT];
    carve_is_main_thread = true;
    long job = syscall(SYS_mmap, NULL, command->job_size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fds[JOB], 0L);
    if (job == -1)
        carve_die("cannot map the job: %s", strerror(errno));
    struct carve_bytes wire = {(const uint8_t *)job, command->job_size};
    for (int i = COMMANDS; i <= SHARED; i++)
        close(fds[i]);
    close(child_signals);
    if (command->kind == SYSTEM_RUN)
        carve_launch(&wire, folder, fds[OUTPUT]);
    carve_jail_enter();
    carve_replay(&wire);
    _exit(0);
}

/* A run must not depend on who asks for it: nohup ignores SIGHUP, and a shell SIGINT in the background. */
static void heed_ignored_signals(void)
{
    struct sigaction action;
    for (int number = 1; number < NSIG; number++)
        if (!sigaction(number, NULL, &action) && action.sa_handler == SIG_IGN)
            signal(number, SIG_DFL);
}

static void set_up(char **argv)
{
    heed_ignored_signals();
    for (int i = 0; i < DESCRIPTORS; i++)
        fds[i] = carve_own_fd((int)strtol(argv[1 + i], NULL, 10));
    carve_job.folder = argv[1 + DESCRIPTORS];
    folder = carve_own_fd(open(carve_job.folder, O_RDONLY | O_DIRECTORY));
    setenv("CARVE_SCRATCH", carve_job.folder, 1);
    carve_base_init();
    carve_symbols_init();
    carve_objects_init();
    carve_pinned_init();
    carve_journal_map(fds[SHARED]);

    sigset_t child;
    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child, NULL);
    child_signals = carve_own_fd(signalfd(-1, &child, SFD_NONBLOCK));
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    umask(022);
    carve_jail_prepare(folder);
    dup2(STDOUT_FILENO, STDERR_FILENO);
}

int main(int argc, char **argv)
{
    if (argc != DESCRIPTORS + 2)
        carve_die("this program is started by carve-bridge");
    set_up(argv);
    struct command command;
    /* The first reply is a greeting: how many symbols there are, and where the program's own code lies. */
    struct reply reply = {carve_symbol_count, (uintptr_t)__start_carve_code - carve_image_base(),
                          (uintptr_t)__stop_carve_code - carve_image_base()};
    while (write(fds[REPLIES], &reply, sizeof reply) == sizeof reply) {
        if (read(fds[COMMANDS], &command, sizeof command) != sizeof command)
            break;
        /* Between jobs the folder is left alone, so a campaign's engine can use it. */
        carve_folder_wipe(folder);
        carve_shared->journal_size = carve_shared->out_of_edges = 0;
        carve_fill(carve_counters, 0, carve_edge_count);
        uint64_t started = microseconds();
        pid_t child = fork();
        if (child < 0)
            break;
        if (child == 0)
            run_child(&command);
        reply = await(child, &command, started);
        end_descendants(child);
    }
    carve_folder_wipe(folder);
    rmdir(carve_job.folder);
    _exit(0);
}
