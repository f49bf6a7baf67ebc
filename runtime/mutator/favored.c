#include "mutator/favored.h"

#include "base/random.h"
#include "base/symbols.h"
#include "engines/engine.h"

/* Address space. An entry stays when it has lost its last edge, but each loss is to one that is an eighth cheaper. */
#define STORE_BYTES ((size_t)256 << 20)
#define TICKS_PER_BYTE 4
/* The rarest of up to so many edges is chosen. */
#define MOST_CONTESTANTS 32

struct favored {
    uint64_t runs; /* that have taken the edge */
    uint32_t offset, size;
    uint64_t cost_to_beat;
};

static struct favored *by_edge;
static uint32_t *taken;
static uint8_t *store;
static size_t taken_count, stored;

void carve_favored_init(void)
{
    by_edge = carve_reserve(carve_edge_count * sizeof *by_edge);
    taken = carve_reserve(carve_edge_count * sizeof *taken);
    store = carve_reserve(STORE_BYTES);
}

/* Returns whether the run is the edge's new favored entry, whose bytes must then go to the end of the store. */
static bool contend(size_t edge, size_t size, uint64_t cost)
{
    struct favored *entry = &by_edge[edge];
    if (!entry->runs++)
        taken[taken_count++] = (uint32_t)edge;
    else if (cost >= entry->cost_to_beat)
        return false;
    *entry = (struct favored){entry->runs, (uint32_t)stored, (uint32_t)size, cost - cost / 8};
    return true;
}

void carve_favored_note(const uint8_t *data, size_t size, uint64_t ticks)
{
    uint64_t cost = ticks + TICKS_PER_BYTE * size;
    bool has_won = false;
    if (stored + size > STORE_BYTES)
        return;
    const uint8_t *counters = carve_edges;
    for (size_t i = 0; i < carve_reachable->count; i++)
        for (size_t edge = carve_reachable->items[i].start, end = carve_reachable->items[i].end; edge < end;
             edge += 8) {
            uint64_t word = 0;
            if (end - edge >= 8)
                __builtin_memcpy(&word, counters + edge, 8);
            else
                carve_copy(&word, counters + edge, end - edge);
            while (word) {
                unsigned byte = (unsigned)__builtin_ctzll(word) / 8;
                word &= ~((uint64_t)UINT8_MAX << 8 * byte);
                has_won |= contend(edge + byte, size, cost);
            }
        }
    if (has_won) {
        carve_copy(store + stored, data, size);
        stored += size;
    }
}

struct carve_entry carve_favored_choose(void)
{
    const struct favored *rarest = NULL;
    for (size_t left = taken_count ? 1 + carve_random_below(MOST_CONTESTANTS) : 0; left--;) {
        const struct favored *other = &by_edge[taken[carve_random_below(taken_count)]];
        rarest = !rarest || other->runs < rarest->runs ? other : rarest;
    }
    return rarest ? (struct carve_entry){store + rarest->offset, rarest->size, 0} : (struct carve_entry){store, 0, 0};
}
