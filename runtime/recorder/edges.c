#include "recorder/edges.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/symbols.h"
#include "recorder/journal.h"

/* Enough to show where a replay first goes another way, in all but long calls. */
#define TRACED_EDGES 2048
#define TRACE_CAPACITY ((size_t)1 << 26)

struct carve_edge_totals carve_edge_totals;
__attribute__((weak)) bool carve_counts_in_line;
static uint8_t *counters;
static uint64_t most_edges;
static uint64_t *last_taken;
static uint32_t *trace;
static size_t trace_size, trace_until;

/* Out of line, so that carve_edge needs no frame of its own. */
__attribute__((noinline)) static void end_run(void)
{
    carve_journal_note_out_of_edges();
    syscall(SYS_exit_group, 0);
}

void carve_edge(const uint8_t *counter)
{
    size_t edge = (size_t)(counter - carve_edges);
    /* The program's code can run before the server has mapped the counters, from a prebuilt library's constructor. */
    if (!counters)
        return;
    uint8_t count = counters[edge];
    counters[edge] = (uint8_t)(count + (count != UINT8_MAX));
    /* What other threads do meanwhile is no part of a call. */
    if (!carve_is_main_thread)
        return;
    carve_edge_totals.different += !count;
    if (++carve_edge_totals.all == most_edges) {
        end_run();
        return;
    }
    if (last_taken) {
        last_taken[edge] = carve_edge_totals.all;
        size_t at = trace_size;
        if (at < trace_until) {
            trace[at] = (uint32_t)edge;
            trace_size = at + 1;
        }
    }
}

bool carve_edges_have_probes(void)
{
    return !carve_counts_in_line;
}

void carve_edges_init(uint8_t *memory)
{
    counters = memory;
    /* With no old size, mremap maps the same pages once more. */
    if (carve_counts_in_line && carve_edge_count &&
        (carve_edge_count % CARVE_LARGEST_PAGE ||
         syscall(SYS_mremap, memory, 0L, carve_edge_count, MREMAP_MAYMOVE | MREMAP_FIXED, carve_edges) == -1))
        carve_die("cannot share the program's edge counters");
}

const uint8_t *carve_edges_counters(void)
{
    return counters;
}

void carve_edges_clear(void)
{
    carve_fill(counters, 0, carve_edge_count);
}

void carve_edges_limit(uint64_t edges)
{
    most_edges = edges;
}

void carve_edges_trace(void)
{
    trace = carve_reserve(TRACE_CAPACITY * sizeof *trace);
    last_taken = carve_reserve(carve_edge_count * sizeof *last_taken);
}

struct carve_edge_mark carve_edges_mark(void)
{
    trace_until = carve_min(trace_size + TRACED_EDGES, TRACE_CAPACITY);
    return (struct carve_edge_mark){carve_edge_totals.all, trace_size};
}

void carve_edges_write_since(struct carve_edge_mark mark)
{
    size_t opened = carve_journal_open();
    for (uint32_t edge = 0; edge < carve_edge_count; edge++)
        if (last_taken[edge] > mark.clock)
            *(uint32_t *)carve_journal_append(sizeof edge) = edge;
    carve_journal_close(opened);
    carve_journal_string(trace + mark.trace_size,
                         carve_min(trace_size - mark.trace_size, TRACED_EDGES) * sizeof *trace);
}
