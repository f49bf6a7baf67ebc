/* What a run tells carve-bridge: tagged records in shared memory, which outlive a crash. Only the program's main
 * thread writes. bridge/system/journal.py reads them. */
#ifndef CARVE_JOURNAL_H
#define CARVE_JOURNAL_H

#include "base/observe.h"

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
};

/* The first page of the shared memory. The edge counters follow it, and then the journal. */
struct carve_shared {
    uint64_t journal_size;
    uint64_t keystrokes_sent;
    uint64_t out_of_edges;
    uint64_t limits; /* a bit for each `enum carve_limit`. Any thread or process of the run may set one */
    uint64_t child_has_crashed;
};

/* True on the thread that may write to the journal. */
extern __thread bool carve_is_main_thread __attribute__((tls_model("initial-exec")));

/* Returns the edge counters. */
uint8_t *carve_journal_map(int fd);
const struct carve_shared *carve_journal_header(void);
/* In the fork server, before each job. */
void carve_journal_clear(void);
/* Makes this thread the main one, or takes that from it. */
void carve_journal_claim(bool is_main);
void carve_journal_note_limit(enum carve_limit limit);
void carve_journal_note_out_of_edges(void);
void carve_journal_note_child_crash(void);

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
