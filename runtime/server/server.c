/* The fork server: the `main` of the system variant. It takes jobs from carve-bridge, runs each in a sandboxed child
 * under limits, and ends all that the child has started. It lives in a session of its own, and when carve-bridge goes
 * away, by whatever signal, it cleans up and ends.
 *
 * Arguments: the descriptors of the commands, replies, job, shared memory, messages, output and refusals; the folders
 * of the run and of its reports; and whether runs are audited. */
#include <errno.h>
#include <fcntl.h>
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
#include <unistd.h>

#include "base/folder.h"
#include "base/symbols.h"
#include "interceptors/pinned.h"
#include "process/again.h"
#include "process/reports.h"
#include "recorder/edges.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "recorder/objects.h"
#include "recorder/observer.h"
#include "sandbox/audit.h"
#include "sandbox/system.h"
#include "server/launch.h"
#include "server/replay.h"
#include "server/sender.h"
#include "server/supervisor.h"

enum descriptor { COMMANDS, REPLIES, JOB, SHARED, MESSAGES, OUTPUT, REFUSALS, DESCRIPTORS };

static int fds[DESCRIPTORS], reports, child_signals;
static struct carve_launch_site site;

static struct carve_bytes map_job(const struct carve_command *command)
{
    long job = syscall(SYS_mmap, NULL, command->job_size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, fds[JOB], 0L);
    if (job == -1)
        carve_die("cannot map the job: %s", strerror(errno));
    return (struct carve_bytes){(const uint8_t *)job, command->job_size};
}

static _Noreturn void run_child(const struct carve_command *command)
{
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGPIPE, SIG_DFL);
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    carve_send_messages_to(fds[MESSAGES]);
    struct carve_bytes wire = map_job(command);
    if (command->kind == CARVE_SYSTEM_RUN) {
        dup3(fds[JOB], CARVE_JOB_FD, O_CLOEXEC);
        dup3(fds[SHARED], CARVE_JOURNAL_FD, O_CLOEXEC);
    }
    for (int i = COMMANDS; i <= SHARED; i++)
        close(fds[i]);
    close(child_signals);
    close(reports);
    close(fds[REFUSALS]);
    carve_job_set_flags(command->flags);
    if (command->kind == CARVE_SYSTEM_RUN)
        carve_launch(&wire, &site);
    __sanitizer_set_report_fd((void *)(intptr_t)fds[MESSAGES]);
    carve_system_sandbox_enter();
    (command->kind == CARVE_FIT ? carve_fit_values : carve_replay)(&wire);
    _exit(0);
}

static void run(const struct carve_command *command, struct carve_reply *reply)
{
    /* Between jobs the folder is left alone, so a campaign's engine can use it. */
    carve_folder_wipe(site.folder);
    carve_journal_clear(command->flags);
    carve_edges_clear();
    uint64_t started = carve_microseconds();
    struct carve_bytes job = command->flags & CARVE_JOB_MESSAGES ? map_job(command) : (struct carve_bytes){0};
    int way_to_peer = job.data ? carve_sender_begin(job, started) : -1;
    pid_t child = fork();
    if (child == 0 && job.data) {
        dup2(way_to_peer, CARVE_PEER_FD);
        close(way_to_peer);
        carve_sender_leave();
    }
    if (child < 0)
        carve_die("cannot start a process: %s", strerror(errno));
    if (child == 0)
        run_child(command);
    if (job.data)
        close(way_to_peer);
    *reply = carve_supervise(child, command, started);
    if (job.data)
        syscall(SYS_munmap, job.data, job.size);
    if (reply->stop == CARVE_OUT_OF_MEMORY)
        carve_folder_wipe(site.folder);
    if (command->flags & CARVE_JOB_QUIET && (reply->stop || carve_journal_header()->has_crashed))
        carve_folder_wipe(reports);
}

/* A run must not depend on who asks for it: nohup ignores SIGHUP, and a shell SIGINT in the background. */
static void heed_ignored_signals(void)
{
    struct sigaction action;
    for (int number = 1; number < NSIG; number++)
        if (!sigaction(number, NULL, &action) && action.sa_handler == SIG_IGN)
            signal(number, SIG_DFL);
}

static void set_up_recorder(int shared)
{
    carve_base_init();
    carve_again_init();
    carve_symbols_init();
    carve_objects_init();
    carve_pinned_init();
    carve_edges_init(carve_journal_map(shared));
    carve_observer_install();
}

/* The program has started itself again. Its files and its sandbox are there already. */
static void go_on_with_run(char **argv)
{
    carve_job_set_folder(getenv("CARVE_SCRATCH"));
    carve_reports_direct_to(getenv("CARVE_REPORTS"));
    set_up_recorder(CARVE_JOURNAL_FD);
    carve_job_set_flags(carve_journal_header()->job_flags);
    fds[JOB] = CARVE_JOB_FD;
    struct carve_bytes wire = map_job(&(struct carve_command){.job_size = (uint64_t)lseek(fds[JOB], 0, SEEK_END)});
    carve_launch(&wire, &(struct carve_launch_site){.later_arguments = argv});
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
                                      argv[3 + DESCRIPTORS][0] == '1', NULL};
    setenv("CARVE_SCRATCH", carve_job->folder, 1);
    setenv("CARVE_REPORTS", report_folder, 1);
    set_up_recorder(fds[SHARED]);

    sigset_t child;
    sigemptyset(&child);
    sigaddset(&child, SIGCHLD);
    sigprocmask(SIG_BLOCK, &child, NULL);
    child_signals = carve_own_fd(signalfd(-1, &child, SFD_NONBLOCK));
    carve_supervisor_init(child_signals, fds[COMMANDS], site.folder, site.is_audited);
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
    if (carve_again_has_happened())
        go_on_with_run(argv);
    if (argc != DESCRIPTORS + 4)
        carve_die("this program is started by carve-bridge");
    set_up(argv);
    struct carve_command command;
    /* The first reply is a greeting: how many symbols there are, and where the program's own code lies. */
    struct carve_reply reply = {carve_symbol_count, (uintptr_t)__start_carve_code - carve_image_base(),
                                (uintptr_t)__stop_carve_code - carve_image_base()};
    while (write(fds[REPLIES], &reply, sizeof reply) == sizeof reply &&
           read(fds[COMMANDS], &command, sizeof command) == sizeof command)
        run(&command, &reply);
    carve_folder_wipe(site.folder);
    carve_folder_wipe(reports);
    rmdir(carve_job->folder);
    rmdir(argv[2 + DESCRIPTORS]);
    _exit(0);
}
