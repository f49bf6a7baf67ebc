#include "engines/counters.h"

#include "base/symbols.h"

typedef uint64_t quarter __attribute__((vector_size(CARVE_BLOCK_EDGES / 4), aligned(1), may_alias));

static struct carve_edge_ranges reachable;
const struct carve_edge_ranges *const carve_reachable = &reachable;
static struct carve_block *taken;

void carve_counters_init(struct carve_bytes ranges)
{
    static struct carve_edge_range all;
    all.end = carve_edge_count;
    reachable = (struct carve_edge_ranges){(const struct carve_edge_range *)ranges.data, ranges.size / sizeof all};
    if (!reachable.count || reachable.items[reachable.count - 1].end > all.end)
        reachable = (struct carve_edge_ranges){&all, 1};
    taken = carve_reserve((carve_edge_count / CARVE_BLOCK_EDGES + 1 + reachable.count) * sizeof *taken);
}

void *carve_counters_reserve(size_t item_bytes)
{
    return carve_reserve(carve_round_up(carve_edge_count, CARVE_BLOCK_EDGES) * item_bytes);
}

static inline bool is_touched(const uint8_t *counts)
{
    const quarter *parts = (const quarter *)counts;
    quarter any = parts[0] | parts[1] | parts[2] | parts[3];
    return any[0] | any[1];
}

/* The program's last counters may not fill their block. */
static bool take_last(struct carve_block *block, size_t first)
{
    __builtin_memset(block->counts, 0, CARVE_BLOCK_EDGES);
    carve_copy(block->counts, carve_edges + first, carve_edge_count - first);
    carve_fill(carve_edges + first, 0, carve_edge_count - first);
    return is_touched(block->counts);
}

struct carve_blocks carve_counters_take(void)
{
    uint8_t *counters = carve_edges;
    size_t whole = carve_edge_count - carve_edge_count % CARVE_BLOCK_EDGES;
    struct carve_block *next = taken;
    uint32_t rank = 0;
    for (const struct carve_edge_range *range = reachable.items; range < reachable.items + reachable.count; range++) {
        size_t first = range->start - range->start % CARVE_BLOCK_EDGES;
        for (size_t end = carve_min(range->end, whole); first < end; first += CARVE_BLOCK_EDGES, rank++) {
            if (!is_touched(counters + first))
                continue;
            __builtin_memcpy(next->counts, counters + first, CARVE_BLOCK_EDGES);
            __builtin_memset(counters + first, 0, CARVE_BLOCK_EDGES);
            next->first = (uint32_t)first;
            next++->rank = rank;
        }
        if (range->end > whole && take_last(next, whole)) {
            next->first = (uint32_t)whole;
            next++->rank = rank;
        }
    }
    return (struct carve_blocks){taken, next};
}
