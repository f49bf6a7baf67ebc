#include "mutator/novelty.h"

#include "base/symbols.h"
#include "engines/engine.h"

#define BLOCK 16

typedef uint8_t block __attribute__((vector_size(BLOCK), aligned(1)));
typedef uint64_t halves __attribute__((vector_size(BLOCK)));

/* For each edge, the highest count of the highest level so far. */
static uint8_t *ceilings;

void carve_novelty_init(void)
{
    ceilings = carve_reserve(carve_edge_count);
}

static uint8_t ceiling_of(uint8_t count)
{
    return count < 4 ? count : count < 8 ? 7 : count < 16 ? 15 : count < 32 ? 31 : count < 128 ? 127 : UINT8_MAX;
}

static bool is_above(size_t edge, size_t end)
{
    const uint8_t *counters = carve_edges;
    halves above = {0};
    for (; edge + BLOCK <= end; edge += BLOCK)
        above |= (halves)(*(const block *)(counters + edge) > *(const block *)(ceilings + edge));
    for (; edge < end; edge++)
        above[0] |= counters[edge] > ceilings[edge];
    return above[0] | above[1];
}

bool carve_novelty_note(void)
{
    bool is_novel = false;
    for (size_t i = 0; i < carve_reachable->count; i++) {
        struct carve_edge_range range = carve_reachable->items[i];
        if (!is_above(range.start, range.end))
            continue;
        is_novel = true;
        for (size_t edge = range.start; edge < range.end; edge++)
            if (carve_edges[edge] > ceilings[edge])
                ceilings[edge] = ceiling_of(carve_edges[edge]);
    }
    return is_novel;
}
