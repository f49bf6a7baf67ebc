/* libFuzzer picks an entry, and has it mutated and run five times in a row. This decides what each of the five is. */
#include <stdlib.h>

#include "base/random.h"
#include "call/outcome.h"
#include "engines/comparisons.h"
#include "engines/libfuzzer.h"
#include "mutator/favored.h"
#include "mutator/spelling.h"
#include "mutator/text.h"

#define REMEMBERED_BYTES 256
#define KEPT_BYTES 4096
/* What a run costs besides its input and its loops. */
#define FIXED_BYTES 32
#define FIXED_TICKS 400
#define LEAST_GROWTH ((size_t)16)
#define MOST_DOUBLINGS 12
/* While there are spellings to try, they get one of so many rounds. */
#define SPELLING_PERIOD 3

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

static bool by_table, spelling, was_dear;
static uint8_t last[REMEMBERED_BYTES], kept[KEPT_BYTES];
static size_t last_size, kept_size, median_size, median_ticks;

/* True nine times in ten for a cost of ten times the median, which it keeps up to date. */
static bool is_dear(size_t cost, size_t *median)
{
    size_t step = 1 + *median / 32;
    *median = cost > *median ? *median + step : *median - carve_min(step, *median);
    return carve_random_below(cost) > *median;
}

static void before_call(size_t size)
{
    if (by_table)
        carve_spelling_expect(size);
}

static void after_call(const uint8_t *data, size_t size)
{
    was_dear = !spelling && is_dear(carve_outcome->ticks + FIXED_TICKS, &median_ticks);
    if (carve_outcome->ending < CARVE_FAILED) {
        carve_favored_note(data, size, carve_outcome->ticks);
        if (by_table)
            carve_spelling_note(data, size);
    }
}

static void init(void)
{
    carve_trace_comparisons(false);
    by_table = getenv("CARVE_BY_TABLE") != NULL;
    carve_favored_init();
}

/* libFuzzer finds the two functions at the end by their names. This adds the rest to whichever harness links them. */
__attribute__((constructor)) static void add_to_libfuzzer(void)
{
    static const struct carve_mutator mutator = {init, before_call, after_call};
    carve_libfuzzer_add_mutator(&mutator);
}

static void overwrite(struct carve_entry *entry, struct carve_entry other)
{
    carve_copy(entry->data, other.data, entry->size = carve_min(other.size, entry->room));
}

/* libFuzzer picks long entries as often as short ones, and they would get nearly all of the time. */
static void prefer_short(struct carve_entry *entry)
{
    if (is_dear(entry->size + FIXED_BYTES, &median_size) && kept_size && kept_size < entry->size)
        overwrite(entry, (struct carve_entry){kept, kept_size, 0});
    else if (entry->size <= sizeof kept)
        carve_copy(kept, entry->data, kept_size = entry->size);
}

/* Mostly an entry grows by little. Each doubling of the limit comes half as often. */
static size_t room_for(const struct carve_entry *entry)
{
    size_t doublings = (size_t)__builtin_ctzll(carve_random_below(1 << MOST_DOUBLINGS) | 1 << MOST_DOUBLINGS);
    return carve_min(entry->room, entry->size + (LEAST_GROWTH << doublings));
}

static void change(struct carve_entry *entry, const struct carve_entry *other)
{
    if (other && carve_is_text(entry)) {
        struct carve_entry ours = by_table && carve_random_below(2) ? carve_spelling_any() : carve_favored_choose();
        carve_edit_text(entry, ours.size && carve_random_below(2) ? &ours : other);
    } else {
        entry->size = LLVMFuzzerMutate(entry->data, entry->size, room_for(entry));
    }
}

static size_t mutate(struct carve_entry entry, const struct carve_entry *other, unsigned seed)
{
    carve_random_add_seed(seed);
    bool is_first = entry.size != last_size || carve_differs(entry.data, last, carve_min(entry.size, sizeof last));
    if (is_first)
        spelling = by_table && !carve_random_below(SPELLING_PERIOD);
    spelling = spelling && carve_spelling_next(&entry);
    if (!spelling) {
        if (is_first ? carve_random_below(2) : was_dear)
            overwrite(&entry, carve_favored_choose());
        else if (is_first)
            prefer_short(&entry);
        change(&entry, other);
    }
    /* A mutation can use the comparisons of the runs before it, and those of the first serve the other four. */
    carve_trace_comparisons(is_first && !spelling);
    carve_copy(last, entry.data, carve_min(entry.size, sizeof last));
    return last_size = entry.size;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed)
{
    return mutate((struct carve_entry){data, carve_min(size, room), room}, NULL, seed);
}

/* libFuzzer calls this and the one above equally often. */
size_t LLVMFuzzerCustomCrossOver(const uint8_t *data, size_t size, const uint8_t *other, size_t other_size,
                                 uint8_t *out, size_t room, unsigned seed)
{
    size = carve_min(size, room);
    return mutate((struct carve_entry){carve_copy(out, data, size), size, room},
                  &(struct carve_entry){(uint8_t *)other, other_size, 0}, seed);
}
