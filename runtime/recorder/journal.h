/* What a run tells carve-bridge: tagged records in shared memory, which outlive a crash. The run's threads and
 * processes write one at a time. bridge/system/journal.py reads them. */
#ifndef CARVE_JOURNAL_H
#define CARVE_JOURNAL_H

#include <pthread.h>

#include "base/observe.h"
#include "call/outcome.h"
#include "network/peer.h"

enum carve_record {
    CARVE_RECORD_CALL,
    CARVE_RECORD_CONTEXT,
    CARVE_RECORD_ENDED,
    CARVE_RECORD_SEEN,
    CARVE_RECORD_MATCHED,
    CARVE_RECORD_PEEKED,
    CARVE_RECORD_PATH,
    CARVE_RECORD_DESCRIPTOR,
    CARVE_RECORD_UNSET_VARIABLE,
    CARVE_RECORD_COMPARED,
    CARVE_RECORD_REPLAYED,
    CARVE_RECORD_READS,
    CARVE_RECORD_VALUES,
    CARVE_RECORD_ENDPOINT,
    CARVE_RECORD_SENT,
    CARVE_RECORD_OPERANDS,
    CARVE_RECORD_LIBRARY,
    CARVE_RECORD_FALLIBLE,
};

/* Further ones share a place. */
#define CARVE_TRACKED_THREADS 64

/* The first page of the shared memory. The edge counters follow it, and then the journal. */
struct carve_shared {
    uint64_t journal_size;
    uint64_t keystrokes_sent;
    uint64_t out_of_edges;
    uint64_t limits; /* a bit for each `enum carve_limit` */
    uint64_t has_crashed, is_over, follows_frames;
    uint64_t threads, edges_seen;
    uint64_t job_flags;
    /* For a crash whose stack cannot be read: where in the image each thread has taken its last edge. */
    uint64_t failed_thread, last_edges[CARVE_TRACKED_THREADS];
    uintptr_t frames[CARVE_FAILURE_FRAMES]; /* of a crash that is not reported, as in a unit's outcome */
    struct carve_progress progress;
    pthread_mutex_t lock;
};

/* Returns the edge counters. */
uint8_t *carve_journal_map(int fd);
const struct carve_shared *carve_journal_header(void);
struct carve_progress *carve_journal_progress(void);
/* In the fork server, before each job. */
void carve_journal_clear(uint64_t job_flags);
uint64_t *carve_journal_last_edges(void);
void carve_journal_note_failed_thread(uint64_t number);
void carve_journal_note_limit(enum carve_limit limit);
void carve_journal_note_crash(void);
void carve_journal_note_frames(void);
void carve_journal_note_following(void);
void carve_journal_note_new_edge(void);
/* Returns the thread's number. */
uint64_t carve_journal_count_thread(void);
/* Ends this process, and has the fork server end the others. */
_Noreturn void carve_journal_end_run(bool is_out_of_edges);

/* Keeps all other threads and processes out of the journal. It may be nested, and a record takes it by itself. */
void carve_journal_lock(void);
void carve_journal_unlock(void);

void carve_journal_begin(enum carve_record tag);
void carve_journal_word(uint64_t word);
void carve_journal_string(const void *data, size_t size);
void carve_journal_text(const char *text);
/* A string that is written in pieces: open it, append to it, and close it with what the opening returned. */
size_t carve_journal_open(void);
uint8_t *carve_journal_append(size_t size);
void carve_journal_close(size_t opened);
/* A word whose value is known only later. */
uint64_t *carve_journal_counter(void);
void carve_journal_end(void);

#endif
