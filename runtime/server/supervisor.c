#include "server/supervisor.h"

#include <signal.h>
#include <sys/signalfd.h>
#include <sys/statfs.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/folder.h"
#include "process/faults.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "sandbox/audit.h"
#include "server/descendants.h"
#include "server/sender.h"

/* All in microseconds. */
#define WATCH 5000
/* The peer waits for the program to fall asleep, which nothing announces. */
#define CLOSEST_WATCH 40
/* A run that is stopped gets this long for ASan to print where it was. */
#define GRACE 50000
/* For the processes that outlive the program's first. A daemon never ends, and would cost this much in every run. */
#define IDLE_SURVIVORS 100000
#define BUSY_SURVIVORS 1000000
/* Once one process has crashed the verdict is in, and the others may wait for it for ever. */
#define AFTER_CRASH 200000
#define FOR_LAST_WORDS 1000000

struct run {
    pid_t first;
    const struct carve_command *command;
    struct carve_reply reply;
    struct carve_descendants seen;
    /* Each is zero until it has happened. */
    uint64_t started, first_ended, crashed, stopped, surveyed, last_busy;
    int64_t others_bytes; /* in the file system of its folder */
};

static int child_signals, commands, folder;
static bool is_audited;

void carve_supervisor_init(int signals, int command_pipe, int run_folder, bool audited)
{
    folder = run_folder;
    child_signals = signals;
    commands = command_pipe;
    is_audited = audited;
}

uint64_t carve_microseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static bool has(const struct run *run, enum carve_job_flag flag)
{
    return run->command->flags & flag;
}

/* Waits a moment for something to happen. Returns false if carve-bridge has gone away. */
static bool attend(const struct run *run, uint64_t microseconds)
{
    enum { CHILDREN, COMMANDS, AUDIT, OWN };
    struct pollfd waits[OWN + 1 + CARVE_MOST_SOCKETS];
    waits[CHILDREN] = (struct pollfd){child_signals, POLLIN, 0};
    waits[COMMANDS] = (struct pollfd){commands, 0, 0};
    waits[AUDIT] = (struct pollfd){is_audited ? carve_audit_descriptor() : -1, POLLIN, 0};
    size_t count = OWN + (has(run, CARVE_JOB_MESSAGES) ? carve_sender_waits(waits + OWN) : 0);
    long ready = syscall(SYS_ppoll, waits, count, &(struct timespec){0, (long)microseconds * 1000}, NULL, 8);
    struct signalfd_siginfo signal_info;
    if (waits[CHILDREN].revents)
        syscall(SYS_read, child_signals, &signal_info, sizeof signal_info);
    if (waits[AUDIT].revents)
        carve_audit_serve(run->first, has(run, CARVE_JOB_PRETEND));
    if (ready > 0 && has(run, CARVE_JOB_MESSAGES))
        carve_sender_listen(carve_microseconds());
    return !waits[COMMANDS].revents;
}

/* Returns whether any process is left. */
static bool reap(struct run *run)
{
    int status;
    pid_t ended;
    while ((ended = waitpid(-1, &status, WNOHANG | __WALL)) > 0)
        if (ended == run->first) {
            run->reply.status = (uint64_t)status;
            run->first_ended = run->last_busy = carve_microseconds();
        }
    return !ended;
}

/* The signal goes to a thread that is at work, so that the report shows where the time or the memory goes. */
static void stop(struct run *run, enum carve_stop why, uint64_t now)
{
    run->reply.stop = why;
    run->stopped = now;
    if (run->seen.busy_thread)
        syscall(SYS_tgkill, run->seen.busy_process, run->seen.busy_thread, SIGABRT);
    else if (run->seen.process_count)
        kill(run->seen.processes[0], SIGABRT);
}

/* Its files count too, since they mostly lie in memory. They are added up only once their file system has grown. */
static bool holds_too_much(struct run *run)
{
    struct statfs all = {0};
    syscall(SYS_fstatfs, folder, &all);
    int64_t used = (int64_t)((all.f_blocks - all.f_bfree) * (uint64_t)all.f_bsize +
                             (all.f_files - all.f_ffree) * CARVE_BYTES_PER_NAME) +
                   1;
    int64_t room = (int64_t)run->command->memory_limit_bytes - (int64_t)run->seen.most_resident_bytes;
    if (!run->others_bytes)
        run->others_bytes = used;
    else if (used - run->others_bytes > room)
        run->others_bytes = used - (int64_t)carve_folder_size(folder);
    return room < 0 || used - run->others_bytes > room;
}

/* Without a peer, the program may have left its work to a child. */
static bool awaits_survivors(struct run *run, uint64_t now)
{
    uint64_t limit = 1000 * run->command->time_limit_ms;
    bool is_idle =
        has(run, CARVE_JOB_HASTY) ? carve_descendants_are_asleep(&run->seen) : now - run->last_busy > IDLE_SURVIVORS;
    if (!is_idle && now - run->first_ended <= carve_min(limit, carve_max(BUSY_SURVIVORS, limit / 10)) &&
        !holds_too_much(run))
        return true;
    if (!has(run, CARVE_JOB_HASTY))
        carve_observe_limit(CARVE_LIMIT_SURVIVORS);
    run->reply.microseconds = (is_idle ? run->last_busy : run->first_ended) - run->started;
    return false;
}

/* A thread that waits for the audit's answer sleeps too. */
static bool is_at_rest(const struct run *run)
{
    struct pollfd audit = {is_audited ? carve_audit_descriptor() : -1, POLLIN, 0};
    return carve_descendants_are_asleep(&run->seen) && !(poll(&audit, 1, 0) > 0 && audit.revents & POLLIN);
}

static bool goes_on(struct run *run, uint64_t now)
{
    const struct carve_shared *header = carve_journal_header();
    bool has_peer = has(run, CARVE_JOB_MESSAGES);
    run->crashed = run->crashed || !header->has_crashed ? run->crashed : now;
    if (header->is_over)
        return false;
    if (run->stopped)
        return now - run->stopped <= GRACE && !run->crashed;
    if (!has_peer && !run->first_ended && now - run->surveyed < WATCH)
        return true;
    run->surveyed = now;
    carve_descendants_survey(&run->seen);
    run->last_busy = run->seen.busy_thread ? now : run->last_busy;
    if (run->crashed)
        return now - run->crashed <= AFTER_CRASH && !carve_descendants_are_asleep(&run->seen);
    if (run->first_ended && !has_peer)
        return awaits_survivors(run, now);
    bool is_late = now - run->started > 1000 * run->command->time_limit_ms;
    if (holds_too_much(run))
        stop(run, CARVE_OUT_OF_MEMORY, now);
    else if (has_peer && is_at_rest(run) && !carve_sender_act(now))
        return false;
    else if (is_late)
        stop(run, CARVE_OUT_OF_TIME, now);
    return true;
}

/* Calls that are still in progress, such as a server's loop, have yet to be written down. */
static void hear_last_words(struct run *run)
{
    carve_descendants_survey(&run->seen);
    for (size_t i = 0; i < run->seen.process_count; i++)
        kill(run->seen.processes[i], CARVE_END_SIGNAL);
    uint64_t asked = carve_microseconds(), status = run->reply.status;
    while (reap(run) && attend(run, WATCH) && carve_microseconds() - asked < FOR_LAST_WORDS) {
        carve_descendants_survey(&run->seen);
        if (carve_descendants_are_asleep(&run->seen))
            break;
    }
    run->reply.status = status;
}

struct carve_reply carve_supervise(pid_t first, const struct carve_command *command, uint64_t started)
{
    struct run run = {.first = first, .command = command, .started = started, .surveyed = started};
    const struct carve_shared *header = carve_journal_header();
    bool is_wanted = true, are_left = true;
    for (uint64_t now = started; is_wanted && are_left;) {
        uint64_t calm = has(&run, CARVE_JOB_MESSAGES) ? now - carve_min(now, carve_sender_last_step()) : UINT64_MAX;
        is_wanted = attend(&run, carve_min(carve_max(calm / 4, CLOSEST_WATCH), WATCH));
        are_left = reap(&run);
        now = carve_microseconds();
        if (are_left && !goes_on(&run, now))
            break;
    }
    if (!run.reply.microseconds)
        run.reply.microseconds = carve_microseconds() - started;
    if (are_left && is_wanted && header->follows_frames && !run.stopped)
        hear_last_words(&run);
    carve_descendants_end(first);
    if (has(&run, CARVE_JOB_MESSAGES))
        carve_sender_end();
    if (is_audited)
        carve_audit_end();
    if (!run.first_ended && (!is_wanted || run.stopped))
        run.reply.status = SIGKILL;
    run.reply.stop = header->out_of_edges ? CARVE_OUT_OF_TIME : run.reply.stop;
    return run.reply;
}
