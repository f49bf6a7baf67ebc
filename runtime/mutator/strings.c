#include "mutator/strings.h"

#include "base/random.h"
#include "engines/comparisons.h"

#define PAIRS 256
#define CONTESTANTS 6
/* A wanted string is fresh until it has been tried so often. */
#define FRESH_TRIES 12
/* Of the edits, one in so many is for strings: for fresh ones, and for the others. */
#define ONE_IN_IF_FRESH 2
#define ONE_IN_IF_TRIED 10

struct operand {
    uint8_t data[CARVE_LONGEST_STRING];
    size_t size;
};

/* By hash, so that a comparison in a loop takes one cell. */
static struct pair {
    struct operand sides[2];
    uint32_t base;
} pairs[PAIRS];
/* Each `old` stands in the base. */
static struct swap {
    const struct operand *old, *wanted;
    uint8_t *tries;
} swaps[2 * PAIRS];
static size_t swap_count;
static uint32_t base_number;
static struct carve_tries *tries;

void carve_strings_init(struct carve_tries *shared)
{
    tries = shared;
}

static void on_strings(struct carve_bytes left, struct carve_bytes right)
{
    const struct carve_bytes sides[] = {left, right};
    struct pair *pair = &pairs[(carve_hash(left.data, left.size) + 3 * carve_hash(right.data, right.size)) % PAIRS];
    if (pair->base == base_number && carve_random_below(2))
        return;
    pair->base = base_number;
    for (size_t i = 0; i < 2; i++)
        carve_copy(pair->sides[i].data, sides[i].data, pair->sides[i].size = sides[i].size);
}

void carve_strings_expect_base(void)
{
    base_number++;
    swap_count = 0;
    carve_observe_strings(on_strings);
}

void carve_strings_note_base(const struct carve_entry *base)
{
    carve_observe_strings(NULL);
    for (const struct pair *pair = pairs; pair < pairs + PAIRS; pair++)
        for (size_t i = 0; pair->base == base_number && i < 2; i++) {
            const struct operand *old = &pair->sides[i], *wanted = &pair->sides[1 - i];
            if (old->size && wanted->size && carve_entry_find(base, old->data, old->size) != CARVE_NOWHERE)
                swaps[swap_count++] =
                    (struct swap){old, wanted, carve_tries_of(tries, carve_hash(wanted->data, wanted->size))};
        }
}

bool carve_strings_edit(struct carve_entry *entry)
{
    const struct swap *best = NULL;
    for (size_t left = swap_count ? 1 + carve_random_below(CONTESTANTS) : 0; left--;) {
        const struct swap *other = &swaps[carve_random_below(swap_count)];
        best = !best || *other->tries < *best->tries ? other : best;
    }
    if (!best || carve_random_below(*best->tries < FRESH_TRIES ? ONE_IN_IF_FRESH : ONE_IN_IF_TRIED))
        return false;
    carve_tries_add(best->tries);
    size_t at = carve_entry_find(entry, best->old->data, best->old->size);
    if (at == CARVE_NOWHERE)
        return false;
    const struct operand *wanted = best->wanted;
    size_t further = carve_random_below(2) ? carve_entry_find(entry, wanted->data, wanted->size) : CARVE_NOWHERE;
    if (further != CARVE_NOWHERE && further > at)
        carve_entry_replace(entry, (struct carve_span){at, further}, NULL, 0);
    else
        carve_entry_replace(entry, (struct carve_span){at, at + best->old->size}, wanted->data, wanted->size);
    return true;
}
