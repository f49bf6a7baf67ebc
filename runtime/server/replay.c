#include "server/replay.h"

#include "base/symbols.h"
#include "call/outcome.h"
#include "executor/decode.h"
#include "executor/executor.h"
#include "files/streams.h"
#include "recorder/edges.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "recorder/observer.h"
#include "recorder/probes.h"
#include "recorder/reads.h"

enum replay_flag {
    REPORT = 1,  /* let a failure end the process, with the sanitizer's report */
    EXAMINE = 2, /* for one entry: note its edges in order, and what it reads */
};

static uint64_t flags;
/* For each edge, the levels of its hit count that are known already. */
static struct carve_bytes known;
static struct carve_edge_mark mark;

/* A count has level 1, 2, 3, 4 to 7, 8 to 15, 16 to 31, 32 to 127 or more. Each level includes the bits of those below.
 */
static uint8_t levels_of(uint8_t count)
{
    unsigned level = count < 4 ? count : count < 8 ? 4 : count < 16 ? 5 : count < 32 ? 6 : count < 128 ? 7 : 8;
    return (uint8_t)((1u << level) - 1);
}

/* The values are noted before the call, which may end the process. */
static void before_call(size_t size)
{
    (void)size;
    carve_journal_begin(CARVE_RECORD_VALUES);
    for (size_t i = 0; i < carve_slots->count; i++)
        carve_journal_string(carve_slots->items[i].value, carve_slots->items[i].size);
    carve_journal_end();
    carve_edges_clear();
    if (flags & EXAMINE) {
        mark = carve_edges_mark();
        carve_reads_watch();
    }
}

static void write_news(void)
{
    const uint8_t *counters = carve_edges_counters();
    size_t opened = carve_journal_open();
    for (size_t edge = 0; edge < carve_edge_count; edge++) {
        if (edge % 8 == 0 && !*(const uint64_t *)(counters + edge)) {
            edge += 7;
            continue;
        }
        uint8_t levels = levels_of(counters[edge]);
        if (levels & ~(edge < known.size ? known.data[edge] : 0))
            *(uint32_t *)carve_journal_append(4) = (uint32_t)edge << 8 | levels;
    }
    carve_journal_close(opened);
}

static void after_call(const uint8_t *data, size_t size)
{
    (void)data, (void)size;
    carve_journal_begin(CARVE_RECORD_REPLAYED);
    carve_journal_word(carve_outcome->ending);
    carve_journal_word(carve_returned() ? CARVE_RESULT(uint64_t) : (uint64_t)carve_outcome->status);
    carve_journal_word(carve_outcome->ticks);
    carve_journal_text(carve_outcome->kind);
    carve_journal_string(carve_outcome->frames, sizeof carve_outcome->frames);
    write_news();
    if (flags & EXAMINE)
        carve_edges_write_since(carve_this_thread, mark);
    carve_journal_end();
    if (!(flags & EXAMINE))
        return;
    carve_reads_write();
    for (int fd = 0; fd < CARVE_PROGRAM_FDS; fd++)
        if (carve_streams_was_read(fd))
            carve_observer_note_stream_read(fd);
}

static struct carve_run_options set_up(void)
{
    return (struct carve_run_options){.recover = !(flags & REPORT),
                                      .fuel_policy = CARVE_GENEROUS,
                                      .largest_block = SIZE_MAX,
                                      .before_call = before_call,
                                      .after_call = after_call,
                                      .allows_access = flags & EXAMINE ? carve_reads_note : NULL};
}

void carve_replay(struct carve_bytes *wire)
{
    /* Frames on ASan's fake stack would outlive a jump out of the call. */
    extern int __asan_option_detect_stack_use_after_return;
    __asan_option_detect_stack_use_after_return = 0;
    flags = carve_word(wire);
    known = carve_string(wire);
    struct carve_bytes unit = carve_string(wire);
    if (flags & EXAMINE) {
        carve_job_set_flags(CARVE_JOB_PATHS);
        carve_probes_trace_edges();
    }
    carve_attach(set_up);
    carve_init(unit.data, unit.data + unit.size);
    for (size_t left = carve_length(wire); left--;) {
        struct carve_bytes entry = carve_string(wire);
        carve_run(entry.data, entry.size);
    }
}

void carve_fit_values(struct carve_bytes *wire)
{
    for (size_t left = carve_length(wire); left--;) {
        const char *codec = carve_text(wire);
        struct carve_bytes given = carve_string(wire);
        uint8_t *value = carve_copy(carve_reserve(given.size + 8), given.data, given.size);
        size_t size = carve_fit(codec, value, given.size);
        carve_journal_begin(CARVE_RECORD_VALUES);
        carve_journal_string(value, size);
        carve_journal_end();
    }
}
