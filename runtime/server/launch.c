#include "server/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <sanitizer/asan_interface.h>
#include <sanitizer/common_interface_defs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/folder.h"
#include "base/observe.h"
#include "base/sanitizer.h"
#include "call/state.h"
#include "interceptors/pinned.h"
#include "network/whole_run.h"
#include "process/again.h"
#include "process/faults.h"
#include "process/redirect.h"
#include "process/reports.h"
#include "recorder/edges.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "recorder/objects.h"
#include "recorder/probes.h"
#include "recorder/resources.h"
#include "sandbox/audit.h"
#include "sandbox/system.h"
#include "sanitizer/hooks.h"

typedef int (*entry_point)(int argc, char **argv, char **environment);
typedef void (*destructor)(void);
CARVE_SECTION(entry_point, carve_native_ctors);
CARVE_SECTION(entry_point, carve_ctors);
CARVE_SECTION(destructor, carve_dtors);

static void (*before_program)(void);

void carve_launch_with(void (*hook)(void))
{
    before_program = hook;
}

/* The strings lie side by side, with no red zones, as the kernel puts them. What overruns one does so in any build. */
static char **read_strings(struct carve_bytes *wire)
{
    struct carve_bytes joined = carve_string(wire);
    char *text = carve_copy(carve_reserve(joined.size + CARVE_PAGE), joined.data, joined.size),
         *end = text + joined.size;
    char **list = (char **)carve_reserve((joined.size + 1) * sizeof(char *));
    for (char **next = list; text < end; text += strlen(text) + 1)
        *next++ = text;
    return list;
}

static int take_in_strings(char **list)
{
    int count = 0;
    for (; list[count]; count++)
        carve_objects_set(CARVE_STARTUP, list[count], strlen(list[count]) + 1);
    carve_objects_set(CARVE_STARTUP, (void *)list, ((size_t)count + 1) * sizeof(char *));
    return count;
}

static void put(int fd, int number)
{
    if (fd < 0 || dup2(fd, number) < 0)
        carve_die("cannot set up descriptor %d: %s", number, strerror(errno));
    if (fd != number && fd < CARVE_PROGRAM_FDS)
        close(fd);
}

static void set_up_files(const struct carve_launch_site *site)
{
    struct carve_bytes inputs = carve_job->inputs;
    const char *terminal = carve_job->terminal;
    for (size_t left = carve_length(&inputs); left--;) {
        const char *name = carve_text(&inputs);
        struct carve_bytes contents = carve_string(&inputs);
        if (name[0] == '/')
            continue;
        int fd = name[0] ? carve_folder_add(site->folder, name, contents) : carve_memory_file(contents);
        if (!name[0]) {
            char path[40];
            snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
            put(open(terminal[0] ? terminal : path, O_RDONLY), STDIN_FILENO);
        }
        if (fd >= 0)
            close(fd);
    }
    if (terminal[0])
        ioctl(STDIN_FILENO, TIOCSCTTY, 0);
    for (int number = STDOUT_FILENO; number <= STDERR_FILENO; number++)
        if (terminal[0])
            put(open(terminal, O_WRONLY), number);
        else if (carve_job->flags & CARVE_JOB_OUTPUT ||
                 (carve_job->flags & CARVE_JOB_ERRORS && number == STDERR_FILENO))
            put(site->output, number);
    if (fchdir(site->folder))
        carve_die("cannot enter the scratch folder: %s", strerror(errno));
}

static void enter_sandbox(const struct carve_launch_site *site)
{
    struct rlimit file_size = {CARVE_MAX_FILE_BYTES, CARVE_MAX_FILE_BYTES};
    syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, &file_size, NULL);
    int listener = carve_system_sandbox_enter();
    if (site->is_audited)
        carve_audit_hand_over(listener);
}

static void run_destructors(void)
{
    for (const destructor *next = __stop_carve_dtors; next > __start_carve_dtors;)
        (*--next)();
    carve_probes_end_others();
}

static void on_death(void)
{
    carve_probes_end(CARVE_FAILED, 0);
    carve_probes_end_others();
    carve_journal_note_crash();
}

static void on_report(void)
{
    if (carve_this_thread)
        carve_journal_note_failed_thread(carve_this_thread->clock >> CARVE_CLOCK_BITS);
    carve_reports_prepare();
}

/* For this ASan keeps frames off the stack. A program that looks through its own stack has to turn that off, and a call
 * that is carved must have them where its unit will. */
static void look_for_use_after_return(void)
{
    extern int __asan_option_detect_stack_use_after_return;
    const char *given = getenv("ASAN_OPTIONS"), *built_in = __asan_default_options();
    const char *off = "detect_stack_use_after_return=0";
    __asan_option_detect_stack_use_after_return =
        !carve_probes_follow_frames() && !(given && strstr(given, off)) && !(built_in && strstr(built_in, off));
}

static void end_quietly(void)
{
    carve_journal_note_crash();
    carve_journal_note_frames();
    carve_journal_end_run(false);
}

static void on_end_of_run(int number)
{
    (void)number;
    carve_observe_exit(0);
    syscall(SYS_exit_group, 0);
}

void carve_launch(struct carve_bytes *wire, const struct carve_launch_site *site)
{
    carve_job_read_inputs(wire);
    const char *other_build = carve_text(wire);
    char **executable = read_strings(wire), **argv = read_strings(wire), **variables = read_strings(wire);
    carve_pinned_set_executable(executable[0]);
    carve_again_set_paths(executable[0], argv[0]);
    carve_redirect_set_folder(carve_job->folder);
    if (site->later_arguments) {
        argv = site->later_arguments;
    } else {
        environ = variables;
        set_up_files(site);
    }
    if (other_build[0]) {
        /* A container may refuse this. Runs then differ where addresses decide. */
        if (carve_job->flags & CARVE_JOB_PIN)
            personality(ADDR_NO_RANDOMIZE);
        enter_sandbox(site);
        execv(other_build, argv);
        carve_die("cannot start %s: %s", other_build, strerror(errno));
    }
    take_in_strings(executable);
    take_in_strings(environ);
    int argc = take_in_strings(argv);
    program_invocation_name = argv[0];
    program_invocation_short_name = basename(argv[0]);
    carve_job_read_carving(wire);
    /* Each stack that ASan stores for a report touches new pages, a fifth of a short run's time. The reports of
     * these runs are not kept. */
    void (*set_stack_depth)(uint32_t) = CARVE_OPTIONAL(set_malloc_context_size);
    if ((carve_job->max_edges || !carve_edges_have_probes()) && set_stack_depth)
        set_stack_depth(0);
    if (carve_job->flags & CARVE_JOB_PIN)
        carve_pin();
    carve_resources_init();
    if (!site->later_arguments)
        enter_sandbox(site);

    bool is_quiet = carve_job->flags & CARVE_JOB_QUIET;
    carve_hook_errors((struct carve_error_hooks){.reporting = is_quiet ? end_quietly : on_report});
    carve_faults_watch();
    carve_network_start();
    __sanitizer_set_death_callback(on_death);
    atexit(run_destructors);
    carve_observe_exit_handler();
    if (carve_probes_start(wire)) {
        carve_faults_keep_end_signal(on_end_of_run);
        carve_journal_note_following();
    }
    look_for_use_after_return();
    if (before_program)
        before_program();
    carve_state_begin_whole_run();
    errno = 0;
    for (const entry_point *next = __start_carve_native_ctors; next < __stop_carve_native_ctors; next++)
        (*next)(argc, argv, environ);
    for (const entry_point *next = __start_carve_ctors; next < __stop_carve_ctors; next++)
        (*next)(argc, argv, environ);
    extern const entry_point carve_program_main;
    exit(carve_program_main(argc, argv, environ));
}
