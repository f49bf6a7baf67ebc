/* Counts edges, and on request keeps what is needed to say which edges one call took, and in what order. */
#ifndef CARVE_EDGES_H
#define CARVE_EDGES_H

#include "base/base.h"

struct carve_edge_mark {
    uint64_t clock;
    size_t trace_size;
};

/* Of the edges that the run has taken. The probe of every call reads them. */
struct carve_edge_totals {
    uint64_t different, all;
};

extern struct carve_edge_totals carve_edge_totals;
/* False, unless the link of the fuzz variant overrides it. */
extern bool carve_counts_in_line;

bool carve_edges_have_probes(void);
/* `memory` is shared, and gets a counter for each edge. */
void carve_edges_init(uint8_t *memory);
const uint8_t *carve_edges_counters(void);
void carve_edges_clear(void);
/* Ends the run after so many edges. Zero is for no limit. */
void carve_edges_limit(uint64_t edges);
/* Until this is called, an edge is only counted. */
void carve_edges_trace(void);
struct carve_edge_mark carve_edges_mark(void);
/* Appends two strings of 32-bit numbers to the journal: the set of edges taken since the mark, and the first of them
 * in order. */
void carve_edges_write_since(struct carve_edge_mark mark);

#endif
