#include "recorder/observer.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/folder.h"
#include "call/state.h"
#include "recorder/fallible.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "recorder/objects.h"
#include "recorder/probes.h"
#include "recorder/reads.h"
#include "recorder/resources.h"

#define MAX_PATHS 4096

static bool notes_paths(void)
{
    static size_t noted;
    return carve_job->flags & CARVE_JOB_PATHS && noted++ < MAX_PATHS;
}

static void note_moment(void)
{
    const struct carve_thread *thread = carve_thread();
    carve_journal_word(thread ? thread->clock : 0);
    carve_journal_word(carve_journal_header()->edges_seen);
}

static void observe_path(int folder, const char *path, enum carve_access access)
{
    if (!path || !notes_paths())
        return;
    int saved_errno = errno;
    char start[PATH_MAX];
    carve_observe_text(path);
    carve_path_of(folder, start);
    carve_journal_begin(CARVE_RECORD_PATH);
    carve_journal_word(access);
    carve_journal_text(start);
    carve_journal_text(path);
    note_moment();
    carve_journal_end();
    errno = saved_errno;
}

static void note_descriptor(int fd)
{
    carve_journal_begin(CARVE_RECORD_DESCRIPTOR);
    carve_journal_word((uint64_t)fd);
    note_moment();
    carve_journal_end();
}

static void observe_descriptor(int fd)
{
    if ((carve_calling || fd == STDIN_FILENO) && notes_paths())
        note_descriptor(fd);
}

static void observe_unset_variable(const char *name)
{
    if (!carve_calling && notes_paths()) {
        carve_journal_begin(CARVE_RECORD_UNSET_VARIABLE);
        carve_journal_text(name);
        carve_journal_end();
    }
}

static void observe_text(const char *text)
{
    if (text && carve_calling)
        carve_reads_note_text(text);
}

static void observe_mapping(void *address, size_t size)
{
    carve_journal_lock();
    carve_objects_set(CARVE_MAPPED, address, size);
    carve_journal_unlock();
}

static void observe_memory_stream(FILE *stream, const void *data, size_t size)
{
    carve_journal_lock();
    carve_resources_memory_stream(stream, data, size);
    carve_journal_unlock();
}

static void observe_library(const char *name, const char *path)
{
    static size_t noted;
    char start[PATH_MAX];
    int saved_errno = errno;
    if (noted++ < MAX_PATHS && carve_path_of(AT_FDCWD, start)) {
        carve_journal_begin(CARVE_RECORD_LIBRARY);
        carve_journal_text(start);
        carve_journal_text(name);
        carve_journal_text(path);
        carve_journal_end();
    }
    errno = saved_errno;
}

static void end_calls(int status)
{
    /* stdio reads unseen. It leaves a buffer behind, or at least moves the descriptor. */
    if (carve_job->flags & CARVE_JOB_PATHS && !carve_calling &&
        (stdin->_IO_buf_base || lseek(STDIN_FILENO, 0, SEEK_CUR) != 0))
        note_descriptor(STDIN_FILENO);
    carve_probes_end(CARVE_EXITED, status);
}

static void observe_exit(int status)
{
    end_calls(status);
    carve_probes_end_others();
}

static void on_program_exit(int status, void *unused)
{
    (void)unused;
    end_calls(status);
}

/* Handlers run newest first, so the calls in progress end before the program's newest handler starts. */
static void observe_exit_handler(void)
{
    if (!carve_calling)
        on_exit(on_program_exit, NULL);
}

void carve_observer_note_stream_read(int fd)
{
    if (notes_paths())
        note_descriptor(fd);
}

void carve_observer_install(void)
{
    static const struct carve_observer recorder = {.path = observe_path,
                                                   .descriptor = observe_descriptor,
                                                   .unset_variable = observe_unset_variable,
                                                   .text = observe_text,
                                                   .mapping = observe_mapping,
                                                   .memory_stream = observe_memory_stream,
                                                   .library = observe_library,
                                                   .exit = observe_exit,
                                                   .exit_handler = observe_exit_handler,
                                                   .limit = carve_journal_note_limit,
                                                   .fails = carve_fallible_fails};
    carve_observe_with(&recorder);
}
