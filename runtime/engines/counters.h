/* The edge counters of a unit. One wide pass over those that it can reach finds the few blocks that an input has
 * touched, and all further work is on those alone. */
#ifndef CARVE_COUNTERS_H
#define CARVE_COUNTERS_H

#include "base/wire.h"

#define CARVE_BLOCK_EDGES 64

struct carve_edge_range {
    uint64_t start, end;
};

struct carve_edge_ranges {
    const struct carve_edge_range *items;
    size_t count;
};

struct carve_block {
    uint8_t counts[CARVE_BLOCK_EDGES];
    uint32_t first; /* the edge of its first count, a multiple of its size */
    uint32_t rank;  /* how many blocks within reach come before it */
};

struct carve_blocks {
    const struct carve_block *items, *end;
};

/* The edges that the unit can reach. */
extern const struct carve_edge_ranges *const carve_reachable;

/* `ranges` is from the unit's plan. Without any, all edges are within reach. */
void carve_counters_init(struct carve_bytes ranges);
/* The blocks that are not all zero, which hold until the next call. It clears the counters. */
struct carve_blocks carve_counters_take(void);
/* Zeroed memory with an item for each edge of each block. */
void *carve_counters_reserve(size_t item_bytes);

#endif
