#include "recorder/edges.h"

#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/symbols.h"
#include "recorder/journal.h"

/* Enough to show where a replay first goes another way, in all but long calls. */
#define TRACED_EDGES 2048
#define TRACE_CAPACITY ((size_t)1 << 26)

__attribute__((weak)) bool carve_counts_in_line;
static uint8_t *counters;
static uint64_t *last_edges, image_base;

/* Out of line, so that carve_edge needs no frame of its own. */
__attribute__((noinline)) static void take_edge(size_t edge, bool is_new)
{
    struct carve_thread *thread = carve_thread();
    if (!thread)
        return;
    if (is_new) {
        thread->different++;
        carve_journal_note_new_edge();
    }
    if (++thread->clock == thread->last_tick)
        carve_journal_end_run(true);
    if (thread->last_taken) {
        carve_threads_wait_if_held();
        thread->last_taken[edge] = thread->clock;
        size_t at = thread->trace_size;
        if (at < thread->trace_until) {
            thread->trace[at] = (uint32_t)edge;
            thread->trace_size = at + 1;
        }
    }
}

void carve_edge(const uint8_t *counter)
{
    size_t edge = (size_t)(counter - carve_edges);
    /* The program's code can run before the server has mapped the counters, from a prebuilt library's constructor. */
    if (!counters)
        return;
    uint8_t count = counters[edge];
    counters[edge] = (uint8_t)(count + (count != UINT8_MAX));
    struct carve_thread *thread = carve_this_thread;
    last_edges[thread ? (thread->clock >> CARVE_CLOCK_BITS) % CARVE_TRACKED_THREADS : 0] =
        (uintptr_t)__builtin_return_address(0) - 1 - image_base;
    if (count && thread && !thread->last_taken && thread->clock + 1 != thread->last_tick)
        thread->clock++;
    else
        take_edge(edge, !count);
}

bool carve_edges_have_probes(void)
{
    return !carve_counts_in_line;
}

void carve_edges_init(uint8_t *memory)
{
    counters = memory;
    last_edges = carve_journal_last_edges();
    image_base = carve_image_base();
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

void carve_edges_trace(struct carve_thread *thread)
{
    thread->trace = carve_reserve(TRACE_CAPACITY * sizeof *thread->trace);
    thread->last_taken = carve_reserve(carve_edge_count * sizeof *thread->last_taken);
}

struct carve_edge_mark carve_edges_mark(void)
{
    struct carve_thread *thread = carve_this_thread;
    thread->trace_until = carve_min(thread->trace_size + TRACED_EDGES, TRACE_CAPACITY);
    return (struct carve_edge_mark){thread->clock, thread->trace_size};
}

void carve_edges_write_since(const struct carve_thread *thread, struct carve_edge_mark mark)
{
    size_t opened = carve_journal_open();
    for (uint32_t edge = 0; edge < carve_edge_count; edge++)
        if (thread->last_taken[edge] > mark.clock)
            *(uint32_t *)carve_journal_append(sizeof edge) = edge;
    carve_journal_close(opened);
    carve_journal_string(thread->trace + mark.trace_size,
                         carve_min(thread->trace_size - mark.trace_size, TRACED_EDGES) * sizeof *thread->trace);
}
