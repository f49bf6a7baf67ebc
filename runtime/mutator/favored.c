#include "mutator/favored.h"

#include "base/random.h"
#include "base/symbols.h"

/* Address space. An entry stays when it has lost its last edge, but each loss is to one that is an eighth cheaper. */
#define STORE_BYTES ((size_t)256 << 20)
#define FIXED_BYTES 16
/* An entry that the program refuses counts as this many times as dear: its mutants mostly are refused too. */
#define COST_OF_REFUSAL 4
/* The rarest of up to so many edges is chosen. */
#define MOST_CONTESTANTS 32

struct favored {
    uint64_t runs; /* that have taken the edge */
    uint32_t offset, size;
    uint64_t cost_to_beat;
    bool accepted;
};

static struct favored *by_edge;
static uint32_t *taken, *taken_in_focus;
static uint8_t *weights_in_focus;
static uint8_t *store;
static size_t taken_count, focus_count, stored;

void carve_favored_init(struct carve_bytes *wire)
{
    by_edge = carve_reserve(carve_edge_count * sizeof *by_edge);
    taken = carve_reserve(carve_edge_count * sizeof *taken);
    weights_in_focus = carve_reserve(carve_edge_count);
    size_t total = 1;
    for (size_t left = carve_length(wire); left--;)
        for (size_t edge = carve_word(wire), end = carve_word(wire); edge < carve_min(end, carve_edge_count); edge++)
            weights_in_focus[edge]++, total++;
    taken_in_focus = carve_reserve(total * sizeof *taken);
    store = carve_reserve(STORE_BYTES);
}

/* Returns whether the run is the edge's new favored entry, whose bytes must then go to the end of the store. */
static bool contend(size_t edge, size_t size, uint64_t cost, bool accepted)
{
    struct favored *entry = &by_edge[edge];
    if (!entry->runs++) {
        taken[taken_count++] = (uint32_t)edge;
        for (unsigned left = weights_in_focus[edge]; left--;)
            taken_in_focus[focus_count++] = (uint32_t)edge;
    } else if (cost >= entry->cost_to_beat) {
        return false;
    }
    *entry = (struct favored){entry->runs, (uint32_t)stored, (uint32_t)size, cost - cost / 8, accepted};
    return true;
}

struct carve_entry carve_favored_note(const uint8_t *data, size_t size, struct carve_blocks run, uint64_t ticks,
                                      bool accepted)
{
    uint64_t cost = ticks * (FIXED_BYTES + size) * (accepted ? 1 : COST_OF_REFUSAL);
    bool has_won = false;
    size_t taken_before = taken_count;
    if (stored + size > STORE_BYTES)
        stored = 0; /* the oldest entries get other bytes, which are entries too */
    for (const struct carve_block *block = run.items; block < run.end; block++)
        for (size_t at = 0; at < CARVE_BLOCK_EDGES; at += 8) {
            uint64_t word;
            __builtin_memcpy(&word, block->counts + at, 8);
            while (word) {
                unsigned byte = (unsigned)__builtin_ctzll(word) / 8;
                word &= ~((uint64_t)UINT8_MAX << 8 * byte);
                has_won |= contend(block->first + at + byte, size, cost, accepted);
            }
        }
    if (has_won) {
        carve_copy(store + stored, data, size);
        stored += size;
    }
    return (struct carve_entry){taken_count > taken_before ? store + stored - size : NULL, size, 0};
}

static struct carve_entry choose(bool prefers_accepted)
{
    const struct favored *best = NULL;
    bool focuses = focus_count && carve_random_below(4);
    const uint32_t *edges = focuses ? taken_in_focus : taken;
    for (size_t left = taken_count ? 1 + carve_random_below(MOST_CONTESTANTS) : 0; left--;) {
        const struct favored *other = &by_edge[edges[carve_random_below(focuses ? focus_count : taken_count)]];
        if (!best ||
            (prefers_accepted && other->accepted != best->accepted ? other->accepted : other->runs < best->runs))
            best = other;
    }
    return best ? (struct carve_entry){store + best->offset, best->size, 0} : (struct carve_entry){store, 0, 0};
}

struct carve_entry carve_favored_choose(void)
{
    return choose(false);
}

struct carve_entry carve_favored_choose_accepted(void)
{
    return choose(true);
}
