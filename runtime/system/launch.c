#include "system/launch.h"

#include <errno.h>
#include <fcntl.h>
#include <sanitizer/common_interface_defs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/folder.h"
#include "common/hooks.h"
#include "common/observe.h"
#include "common/pinned.h"
#include "common/symbols.h"
#include "system/audit.h"
#include "system/faults.h"
#include "system/jail.h"
#include "system/job.h"
#include "system/objects.h"
#include "system/probes.h"
#include "system/reports.h"
#include "system/resources.h"

typedef int (*entry_point)(int argc, char **argv, char **environment);
typedef void (*destructor)(void);
CARVE_SECTION(entry_point, carve_native_ctors);
CARVE_SECTION(entry_point, carve_ctors);
CARVE_SECTION(destructor, carve_dtors);

struct carve_job carve_job;

/* ASan's own, and so weak. Each stack that it stores for a report touches new pages, a fifth of a short run's time. */
__attribute__((weak)) void set_malloc_context_size(uint32_t frames) __asm__("_ZN6__asan20SetMallocContextSizeEj");

/* The strings lie side by side, with no red zones, as the kernel puts them. What overruns one does so in any build. */
static char **read_strings(struct carve_bytes *wire, int *count)
{
    struct carve_bytes joined = carve_string(wire);
    char *text = carve_copy(carve_reserve(joined.size + CARVE_PAGE), joined.data, joined.size),
         *end = text + joined.size;
    char **list = (char **)carve_reserve((joined.size + 1) * sizeof(char *));
    for (*count = 0; text < end; text += strlen(text) + 1) {
        list[(*count)++] = text;
        carve_objects_set(CARVE_STARTUP, text, strlen(text) + 1);
    }
    carve_objects_set(CARVE_STARTUP, (void *)list, ((size_t)*count + 1) * sizeof(char *));
    return list;
}

static void put(int fd, int number)
{
    if (fd < 0 || dup2(fd, number) < 0)
        carve_die("cannot set up descriptor %d: %s", number, strerror(errno));
    if (fd != number && fd < CARVE_PROGRAM_FDS)
        close(fd);
}

static void set_up_files(struct carve_bytes *wire, const struct carve_launch_site *site)
{
    struct carve_bytes inputs = carve_job.inputs = carve_string(wire);
    const char *terminal = carve_job.terminal = carve_text(wire);
    for (size_t left = carve_length(&inputs); left--;) {
        const char *name = carve_text(&inputs);
        struct carve_bytes contents = carve_string(&inputs);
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
        else if (carve_job.flags & CARVE_JOB_OUTPUT || (carve_job.flags & CARVE_JOB_ERRORS && number == STDERR_FILENO))
            put(site->output, number);
    if (fchdir(site->folder))
        carve_die("cannot enter the scratch folder: %s", strerror(errno));
}

static void enter_sandbox(const struct carve_launch_site *site)
{
    struct rlimit file_size = {CARVE_MAX_FILE_BYTES, CARVE_MAX_FILE_BYTES};
    syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, &file_size, NULL);
    int listener = carve_jail_enter();
    if (site->is_audited)
        carve_audit_hand_over(listener);
}

static void run_destructors(void)
{
    for (const destructor *next = __stop_carve_dtors; next > __start_carve_dtors;)
        (*--next)();
}

static void on_death(void)
{
    carve_probes_end(CARVE_FAILED, 0);
}

void carve_launch(struct carve_bytes *wire, const struct carve_launch_site *site)
{
    int argc, count;
    const char *other_build = carve_text(wire);
    carve_libc_state.executable = read_strings(wire, &count)[0];
    char **argv = read_strings(wire, &argc);
    environ = read_strings(wire, &count);
    set_up_files(wire, site);
    if (other_build[0]) {
        enter_sandbox(site);
        execv(other_build, argv);
        carve_die("cannot start %s: %s", other_build, strerror(errno));
    }
    program_invocation_name = argv[0];
    program_invocation_short_name = basename(argv[0]);
    carve_job.max_bytes = carve_word(wire);
    carve_job.max_objects = carve_word(wire);
    carve_job.max_edges = carve_word(wire);
    if (carve_job.max_edges && set_malloc_context_size)
        set_malloc_context_size(0);
    carve_job.starts = (const uint32_t *)carve_string(wire).data;
    carve_job.references = (const uint32_t *)carve_string(wire).data;
    carve_pinned = carve_job.flags & CARVE_JOB_PIN;
    carve_resources_init();
    enter_sandbox(site);

    carve_hooks.reporting = carve_reports_prepare;
    carve_faults_watch();
    __sanitizer_set_death_callback(on_death);
    atexit(run_destructors);
    carve_observe_exit_handler();
    carve_probes_start(wire);
    errno = 0;
    for (const entry_point *next = __start_carve_native_ctors; next < __stop_carve_native_ctors; next++)
        (*next)(argc, argv, environ);
    for (const entry_point *next = __start_carve_ctors; next < __stop_carve_ctors; next++)
        (*next)(argc, argv, environ);
    extern const entry_point carve_program_main;
    exit(carve_program_main(argc, argv, environ));
}
