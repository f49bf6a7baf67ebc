/* Counts edges, and on request keeps what is needed to say which edges one call took, and in what order. */
#ifndef CARVE_EDGES_H
#define CARVE_EDGES_H

#include "recorder/threads.h"

struct carve_edge_mark {
    uint64_t clock;
    size_t trace_size;
};

/* False, unless the link of the fuzz variant overrides it. */
extern bool carve_counts_in_line;

bool carve_edges_have_probes(void);
/* `memory` is shared, and gets a counter for each edge. */
void carve_edges_init(uint8_t *memory);
const uint8_t *carve_edges_counters(void);
void carve_edges_clear(void);
/* Until this is called, the thread's edges are only counted. */
void carve_edges_trace(struct carve_thread *thread);
struct carve_edge_mark carve_edges_mark(void);
/* Appends two strings of 32-bit numbers to the journal: the set of edges that the thread has taken since its mark, and
 * the first of them in order. */
void carve_edges_write_since(const struct carve_thread *thread, struct carve_edge_mark mark);

#endif
