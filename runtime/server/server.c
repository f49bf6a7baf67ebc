/* The fork server: the `main` of the system variant. It takes jobs from carve-bridge, runs each in a sandboxed child
 * under limits, and ends all that the child has started. It lives in a session of its own, and when carve-bridge goes
 * away, by whatever signal, it cleans up and ends.
 *
 * Arguments: the descriptors of the commands, replies, job, shared memory, messages, output and refusals; the folders
 * of the run and of its reports; and whether runs are audited. */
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

#include "base/folder.h"
#include "base/observe.h"
#include "base/symbols.h"
#include "interceptors/pinned.h"
#include "process/reports.h"
#include "recorder/edges.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "recorder/objects.h"
#include "recorder/observer.h"
#include "sandbox/audit.h"
#include "sandbox/system.h"
#include "server/descendants.h"
#include "server/launch.h"
#include "server/replay.h"

#define WATCH_MILLISECONDS 5
/* A run that is stopped gets this long for ASan to print where it was. */
#define GRACE_MILLISECONDS 50
/* For the processes that outlive the program's first. A daemon never ends, and would cost this much in every run. */
#define IDLE_SURVIVOR_MILLISECONDS 100
#define BUSY_SURVIVOR_MILLISECONDS 1000
/* Once a child has crashed the verdict is in, and its parent may wait for it for ever. */
#define AFTER_CHILD_CRASH_MILLISECONDS 200

enum descriptor { COMMANDS, REPLIES, JOB, SHARED, MESSAGES, OUTPUT, REFUSALS, DESCRIPTORS };
enum job_kind { SYSTEM_RUN, UNIT_REPLAY };
enum stop { NOT_STOPPED, OUT_OF_TIME, OUT_OF_MEMORY };

struct command {
    uint64_t kind, flags, job_size, time_limit_ms, memory_limit_bytes;
};

struct reply {
    uint64_t status, stop, microseconds;
};

static int fds[DESCRIPTORS], reports, child_signals;
static struct carve_launch_site site;

static uint64_t microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

/* Waits a moment for a child to end. Returns false if carve-bridge has gone away. */
static bool attend(pid_t run, bool pretends)
{
    struct pollfd waits[] = {{child_signals, POLLIN, 0},
                             {fds[COMMANDS], 0, 0},
                             {site.is_audited ? carve_audit_descriptor() : -1, POLLIN, 0}};
    struct signalfd_siginfo signal_info;
    poll(waits, CARVE_COUNT(waits), WATCH_MILLISECONDS);
    if (waits[0].revents)
        syscall(SYS_read, child_signals, &signal_info, sizeof signal_info);
    if (waits[2].revents)
        carve_audit_serve(run, pretends);
    return !waits[1].revents;
}

static struct reply await(pid_t child, const struct command *command, uint64_t started)
{
    enum stop stop = NOT_STOPPED;
    int status = 0;
    for (uint64_t checked = started, last_whole = started; waitpid(child, &status, WNOHANG) != child;) {
        bool is_wanted = attend(child, command->flags & CARVE_JOB_PRETEND);
        uint64_t now = microseconds();
        last_whole = carve_journal_header()->child_has_crashed ? last_whole : now;
        is_wanted &= now - last_whole < (uint64_t)1000 * AFTER_CHILD_CRASH_MILLISECONDS;
        if (!is_wanted || (stop && now - checked > (uint64_t)1000 * GRACE_MILLISECONDS)) {
            kill(child, SIGKILL);
        } else if (!stop && now - checked >= (uint64_t)1000 * WATCH_MILLISECONDS) {
            checked = now;
            if (carve_descendants_survey().most_resident_bytes > command->memory_limit_bytes)
                stop = OUT_OF_MEMORY;
            else if (now - started > 1000 * command->time_limit_ms)
                stop = OUT_OF_TIME;
            if (stop)
                kill(child, SIGABRT);
        }
    }
    stop = carve_journal_header()->out_of_edges ? OUT_OF_TIME : stop;
    return (struct reply){(uint64_t)status, stop, microseconds() - started};
}

/* The program may have left its work to a child. Returns whether all of those have ended by themselves. */
static bool await_survivors(pid_t run, const struct command *command)
{
    uint64_t started = microseconds(), last_busy = started;
    for (pid_t ended; (ended = waitpid(-1, NULL, WNOHANG | __WALL)) >= 0;) {
        if (ended)
            continue;
        struct carve_descendants left = carve_descendants_survey();
        uint64_t now = microseconds();
        last_busy = left.are_busy ? now : last_busy;
        if (now - last_busy > (uint64_t)1000 * IDLE_SURVIVOR_MILLISECONDS ||
            now - started > 1000 * carve_min(command->time_limit_ms, BUSY_SURVIVOR_MILLISECONDS) ||
            left.most_resident_bytes > command->memory_limit_bytes || !attend(run, command->flags & CARVE_JOB_PRETEND))
            return false;
    }
    return true;
}

static struct reply finish(pid_t child, const struct command *command, uint64_t started)
{
    struct reply reply = await(child, command, started);
    if (!reply.stop && !(command->flags & CARVE_JOB_HASTY)) {
        if (await_survivors(child, command))
            reply.microseconds = microseconds() - started;
        else
            carve_observe_limit(CARVE_LIMIT_SURVIVORS);
    }
    carve_descendants_end(child);
    if (site.is_audited)
        carve_audit_end();
    return reply;
}

static _Noreturn void run_child(const struct command *command)
{
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGPIPE, SIG_DFL);
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    carve_send_messages_to(fds[MESSAGES]);
    carve_journal_claim(true);
    long job = syscall(SYS_mmap, NULL, command->job_size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fds[JOB], 0L);
    if (job == -1)
        carve_die("cannot map the job: %s", strerror(errno));
    struct carve_bytes wire = {(const uint8_t *)job, command->job_size};
    for (int i = COMMANDS; i <= SHARED; i++)
        close(fds[i]);
    close(child_signals);
    close(reports);
    close(fds[REFUSALS]);
    carve_job_set_flags(command->flags);
    if (command->kind == SYSTEM_RUN)
        carve_launch(&wire, &site);
    __sanitizer_set_report_fd((void *)(intptr_t)fds[MESSAGES]);
    carve_system_sandbox_enter();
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
    carve_job_set_folder(argv[1 + DESCRIPTORS]);
    const char *report_folder = argv[2 + DESCRIPTORS];
    reports = carve_own_fd(open(report_folder, O_RDONLY | O_DIRECTORY));
    site = (struct carve_launch_site){carve_own_fd(open(carve_job->folder, O_RDONLY | O_DIRECTORY)), fds[OUTPUT],
                                      argv[3 + DESCRIPTORS][0] == '1'};
    setenv("CARVE_SCRATCH", carve_job->folder, 1);
    carve_base_init();
    carve_symbols_init();
    carve_objects_init();
    carve_pinned_init();
    carve_edges_init(carve_journal_map(fds[SHARED]));
    carve_observer_install();

    sigset_t child;
    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child, NULL);
    child_signals = carve_own_fd(signalfd(-1, &child, SFD_NONBLOCK));
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    syscall(SYS_prlimit64, 0, RLIMIT_CORE, &(struct rlimit){0, 0}, NULL);
    umask(022);
    if (site.is_audited)
        carve_audit_init(carve_job->folder, report_folder, fds[REFUSALS]);
    carve_system_sandbox_prepare(site.folder, reports, site.is_audited);
    carve_reports_direct_to(report_folder);
    dup2(STDOUT_FILENO, STDERR_FILENO);
}

int main(int argc, char **argv)
{
    if (argc != DESCRIPTORS + 4)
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
        carve_folder_wipe(site.folder);
        carve_journal_clear();
        carve_edges_clear();
        uint64_t started = microseconds();
        pid_t child = fork();
        if (child < 0)
            break;
        if (child == 0)
            run_child(&command);
        reply = finish(child, &command, started);
    }
    carve_folder_wipe(site.folder);
    carve_folder_wipe(reports);
    rmdir(carve_job->folder);
    rmdir(argv[2 + DESCRIPTORS]);
    _exit(0);
}
