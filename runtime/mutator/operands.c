#include "mutator/operands.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/random.h"
#include "base/symbols.h"
#include "engines/comparisons.h"
#include "mutator/keys.h"
#include "mutator/text.h"

#define SITES 8192
#define CONTESTANTS 8
#define ATTEMPTS 16
/* An outcome is fresh until it has been tried so often. One that some run has had counts as tried far more. */
#define FRESH_TRIES 48
#define SETTLED_TRIES 200
#define MATCHED_BYTES 3
/* Other mutations bridge a smaller one by chance. */
#define LEAST_GAP 16
/* A smaller number stands in an entry too often by chance. */
#define LEAST_CHECKSUM 0x400

/* One of the comparisons that the base has made at one place in the code. */
struct site {
    struct carve_comparison made;
    uint32_t base, count;
    uint32_t matched; /* the last characters that were found equal before it, the newest lowest */
    bool differed;
    enum { UNSURE, CHECK, NO_CHECK } role;
    struct carve_format checksum;
};

static struct site *sites, **visited;
/* The first `fresh_count` of the visited have hardly been tried. */
static size_t visited_count, fresh_count, check_count;
static uint32_t base_number, matched;
static uint64_t check_places;
static struct carve_tries *tries;
static struct carve_comparison failed_check;
static const struct site *failed_site;

void carve_operands_init(struct carve_tries *shared)
{
    tries = shared;
    sites = carve_reserve(SITES * sizeof *sites);
    visited = (struct site **)carve_reserve(SITES * sizeof(void *));
}

static struct site *site_of(const struct carve_comparison *made)
{
    return &sites[carve_mix(made->place - (uintptr_t)__start_carve_code) % SITES];
}

static uint8_t *tries_of(const struct site *site, uint64_t wanted)
{
    return carve_tries_of(tries, (uint64_t)(site - sites) << 48 ^ (site->made.is_constant ? wanted : 0));
}

static void on_base_comparison(const struct carve_comparison *made)
{
    struct site *site = site_of(made);
    if (site->base != base_number) {
        visited[visited_count++] = site;
        site->base = base_number;
        site->count = site->differed = 0;
    }
    site->differed |= made->left != made->right;
    if (!carve_random_below(++site->count)) {
        site->made = *made;
        site->matched = matched;
    }
    if (made->left == made->right && made->is_constant && made->right >= ' ' && made->right <= UINT8_MAX)
        matched = matched << 8 | (uint32_t)made->right;
    if (made->left == made->right && made->is_constant && *tries_of(site, made->left) < SETTLED_TRIES)
        *tries_of(site, made->left) = SETTLED_TRIES;
}

static void on_mutant_comparison(const struct carve_comparison *made)
{
    if (!made->is_constant && made->left != made->right && !failed_site && site_of(made)->role == CHECK) {
        failed_site = site_of(made);
        failed_check = *made;
    }
}

void carve_operands_expect_base(void)
{
    base_number++;
    visited_count = fresh_count = 0;
    failed_site = NULL;
    carve_observe_comparisons(on_base_comparison, 0);
}

void carve_operands_expect_mutant(void)
{
    failed_site = NULL;
    carve_observe_comparisons(check_count ? on_mutant_comparison : NULL, check_places);
}

static size_t find(const struct carve_entry *entry, struct carve_format format, uint64_t value)
{
    uint8_t bytes[8];
    carve_integer_write(bytes, format, value);
    return carve_entry_find(entry, bytes, format.width);
}

/* Whether the operand may have been read in that width and then widened, with zeros or with its sign. */
static bool fits(uint64_t value, size_t width, size_t size)
{
    if (width >= size || !(value >> 8 * width))
        return true;
    return value >> (8 * width - 1) == UINT64_MAX >> (64 - 8 * size) >> (8 * width - 1);
}

static bool find_checksum(const struct carve_entry *base, struct site *site)
{
    for (size_t width = site->made.size; width > 1 && fits(site->made.left, width, site->made.size); width /= 2)
        for (int big = 0; big < 2; big++)
            if (find(base, site->checksum = (struct carve_format){width, big}, site->made.left) != CARVE_NOWHERE)
                return true;
    return false;
}

static bool is_fresh(const struct site *site)
{
    const struct carve_comparison *made = &site->made;
    return *tries_of(site, made->cases ? made->cases[carve_random_below(made->case_count)] : made->left) < FRESH_TRIES;
}

void carve_operands_note_base(const struct carve_entry *base, bool accepted)
{
    for (size_t i = 0; i < visited_count; i++) {
        struct site *site = visited[i];
        if (is_fresh(site)) {
            visited[i] = visited[fresh_count];
            visited[fresh_count++] = site;
        }
    }
    for (size_t i = 0; accepted && i < visited_count; i++) {
        struct site *site = visited[i];
        if (site->differed || site->made.is_constant) {
            check_count -= site->role == CHECK;
            site->role = NO_CHECK;
        } else if (site->role == UNSURE && site->made.left >= LEAST_CHECKSUM && find_checksum(base, site)) {
            site->role = CHECK;
            check_count++;
            check_places |= carve_place_bit(site->made.place);
        }
    }
}

bool carve_operands_repair(struct carve_entry *mutant)
{
    const uint64_t operands[] = {failed_check.left, failed_check.right};
    size_t first = carve_random_below(2);
    for (size_t i = first; failed_site && i < first + 2; i++) {
        size_t at = find(mutant, failed_site->checksum, operands[i % 2]);
        if (at != CARVE_NOWHERE) {
            carve_integer_write(mutant->data + at, failed_site->checksum, operands[1 - i % 2]);
            return true;
        }
    }
    return false;
}

size_t carve_operands_gap(const struct carve_entry *base)
{
    for (size_t attempts = visited_count ? ATTEMPTS : 0; attempts--;) {
        const struct carve_comparison *made = &visited[carve_random_below(visited_count)]->made;
        uint64_t low = carve_min(made->left, made->right), gap = carve_max(made->left, made->right) - low;
        if (!made->cases && made->size > 1 && low <= base->size && gap >= LEAST_GAP && gap < base->room)
            return gap;
    }
    return 0;
}

struct swap {
    uint64_t old, wanted;
    size_t size;
    uint8_t *tries;
    uint32_t matched;
};

static struct swap some_swap(void)
{
    const struct site *site =
        visited[carve_random_below(fresh_count && carve_random_below(2) ? fresh_count : visited_count)];
    const struct carve_comparison *made = &site->made;
    struct swap swap = {made->right, made->left, made->size, NULL, site->matched};
    if (made->cases)
        swap.wanted = made->cases[carve_random_below(made->case_count)];
    else if (!made->is_constant && carve_random_below(2))
        swap = (struct swap){made->left, made->right, made->size, NULL, 0};
    swap.tries = tries_of(site, swap.wanted);
    if (!made->is_constant && carve_random_below(4)) {
        uint64_t key = swap.old;
        if (key > UINT8_MAX && carve_keys_other_number(&key))
            return (struct swap){swap.old, key, swap.size, carve_tries_of(tries, key), 0};
    }
    /* It may be a comparison for order. */
    if (swap.old == swap.wanted || !carve_random_below(made->cases ? 16 : 4))
        swap.wanted += carve_random_below(2) ? 1 : UINT64_MAX;
    return swap;
}

static bool swap_decimal(struct carve_entry *entry, struct swap swap)
{
    char old[24], wanted[24];
    unsigned unused = 64 - 8 * (unsigned)swap.size;
    size_t size = (size_t)snprintf(old, sizeof old, "%" PRId64, (int64_t)(swap.old << unused) >> unused);
    size_t at = carve_entry_find(entry, (const uint8_t *)old, size);
    if (at == CARVE_NOWHERE || (at && carve_is_word(entry->data[at - 1])) ||
        (at + size < entry->size && carve_is_word(entry->data[at + size])))
        return false;
    int length = snprintf(wanted, sizeof wanted, "%" PRId64, (int64_t)(swap.wanted << unused) >> unused);
    carve_entry_replace(entry, (struct carve_span){at, at + size}, wanted, (size_t)length);
    return true;
}

/* A keyword may be compared letter by letter. The letter that has failed then stands behind those that have matched. */
static size_t find_character(const struct carve_entry *entry, struct swap swap)
{
    uint8_t bytes[MATCHED_BYTES + 1];
    for (size_t before = carve_random_below(4) ? MATCHED_BYTES : 0;; before--) {
        carve_integer_write(bytes, (struct carve_format){before + 1, true},
                            (uint64_t)swap.matched << 8 | (uint8_t)swap.old);
        size_t at = carve_entry_find(entry, bytes, before + 1);
        if (at != CARVE_NOWHERE || !before)
            return at == CARVE_NOWHERE ? at : at + before;
    }
}

static bool swap_character(struct carve_entry *entry, struct swap swap)
{
    uint8_t old = (uint8_t)swap.old, wanted = (uint8_t)swap.wanted;
    if (!fits(swap.old, 1, swap.size) || !fits(swap.wanted, 1, swap.size))
        return false;
    size_t at = find_character(entry, swap);
    if (at != CARVE_NOWHERE) {
        carve_entry_replace(entry, (struct carve_span){at, at + !!carve_random_below(3)}, &wanted, 1);
        return true;
    }
    /* A NUL or an EOF may be the end of the entry. */
    bool appends = (old == 0 || old == UINT8_MAX) && wanted > ' ' && wanted <= '~';
    if (appends)
        carve_entry_replace(entry, (struct carve_span){entry->size, entry->size}, &wanted, 1);
    return appends;
}

/* A wide match is less likely to be chance. */
static bool swap_binary(struct carve_entry *entry, struct swap swap)
{
    bool big = carve_random_below(2);
    for (size_t width = swap.size; width && fits(swap.old, width, swap.size); width /= 2) {
        if (width > 1 && fits(swap.old, width / 2, swap.size) && !carve_random_below(4))
            continue;
        for (int order = 0; order < 2 && fits(swap.wanted, width, swap.size); order++, big = !big) {
            size_t at = find(entry, (struct carve_format){width, big}, swap.old);
            if (at != CARVE_NOWHERE) {
                carve_integer_write(entry->data + at, (struct carve_format){width, big}, swap.wanted);
                return true;
            }
        }
    }
    return false;
}

static bool apply(struct carve_entry *entry, struct swap swap)
{
    if (carve_is_text(entry))
        return (swap.old > UINT16_MAX && swap_binary(entry, swap)) ||
               (carve_random_below(2) && swap_decimal(entry, swap)) || swap_character(entry, swap);
    /* Zeros are everywhere. */
    return (swap.old || !carve_random_below(4)) && swap_binary(entry, swap);
}

bool carve_operands_edit(struct carve_entry *entry)
{
    for (size_t attempts = visited_count ? ATTEMPTS : 0; attempts--;) {
        struct swap best = some_swap();
        for (size_t left = carve_random_below(CONTESTANTS); left--;) {
            struct swap other = some_swap();
            best = *other.tries < *best.tries ? other : best;
        }
        carve_tries_add(best.tries);
        if (apply(entry, best))
            return true;
    }
    return false;
}
