#include "mutator/novelty.h"

typedef uint8_t vector __attribute__((vector_size(16), aligned(1)));
typedef uint64_t halves __attribute__((vector_size(sizeof(vector))));

/* For each edge, the highest count of the highest level so far. */
static uint8_t *ceilings;

void carve_novelty_init(void)
{
    ceilings = carve_counters_reserve(1);
}

static uint8_t ceiling_of(uint8_t count)
{
    return count < 4 ? count : count < 8 ? 7 : count < 16 ? 15 : count < 32 ? 31 : count < 128 ? 127 : UINT8_MAX;
}

static bool is_above(const uint8_t *counts, const uint8_t *highest)
{
    halves above = {0};
    for (size_t i = 0; i < CARVE_BLOCK_EDGES; i += sizeof(vector))
        above |= (halves)(*(const vector *)(counts + i) > *(const vector *)(highest + i));
    return above[0] | above[1];
}

bool carve_novelty_note(struct carve_blocks taken)
{
    bool is_novel = false;
    for (const struct carve_block *block = taken.items; block < taken.end; block++) {
        uint8_t *highest = ceilings + block->first;
        if (!is_above(block->counts, highest))
            continue;
        is_novel = true;
        for (size_t i = 0; i < CARVE_BLOCK_EDGES; i++)
            if (block->counts[i] > highest[i])
                highest[i] = ceiling_of(block->counts[i]);
    }
    return is_novel;
}
