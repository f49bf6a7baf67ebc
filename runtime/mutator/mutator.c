/* Decides what each of libFuzzer's mutants is. They come in rounds: a round takes one entry, the base, and one mutator.
 * What carve-bridge knows is in a folder (bridge/engines/guide/): the one that CARVE_GUIDE names, or else `guide`
 * beside the harness.
 *
 * libFuzzer is only told which entries to keep: its own look at the counters took a quarter of the time on a large
 * program. An emitted harness has this mutator only on request, so that it stays an ordinary fuzz target. */
#include <time.h>

#include "base/random.h"
#include "call/outcome.h"
#include "engines/comparisons.h"
#include "engines/libfuzzer.h"
#include "executor/decode.h"
#include "mutator/boundaries.h"
#include "mutator/custom.h"
#include "mutator/favored.h"
#include "mutator/fields.h"
#include "mutator/keys.h"
#include "mutator/limits.h"
#include "mutator/messages.h"
#include "mutator/new_edges.h"
#include "mutator/novelty.h"
#include "mutator/operands.h"
#include "mutator/shares.h"
#include "mutator/spelling.h"
#include "mutator/strings.h"
#include "mutator/syntax.h"
#include "mutator/text.h"
#include "mutator/turns.h"

#define ROUND_MUTANTS 24
/* An entry with a new edge is the base of the next so many rounds. */
#define ROUNDS_OF_A_FIND 8
#define MOST_FINDS 64
/* A round ends early once its runs have cost this many times the average. */
#define DEAREST_ROUND 2
/* What a run costs besides its input and its loops. */
#define FIXED_BYTES 32
#define FIXED_TICKS 400
#define LEAST_GROWTH ((size_t)16)
#define MOST_DOUBLINGS 12
/* Only stretching takes an entry past this, or much past its base. */
#define USUAL_BYTES ((size_t)4096)
#define MOST_REPAIRS 4
/* Of the runs with nothing new, one in so many counts for the favored entries. */
#define RUNS_PER_SAMPLE 12

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

enum mutator { BYTES, OPERANDS, FIELDS, KEYS, WORDS, SYNTAX, MESSAGES, CUSTOM, STRETCH, SPELLING, BOUNDARIES };

/* It is in a file, from which the unit's next engine goes on. */
struct state {
    struct carve_shares shares;
    struct carve_tries tries;
    uint64_t boundary_steps;
};

static struct state *state;
static bool is_supervised, takes_messages, by_table, recorded_status, is_tracing_base, has_begun;
static unsigned spent_mutators;
static struct carve_entry base, mutant;
static struct {
    enum mutator mutator;
    size_t mutants_left, repairs_left, finds;
    int64_t ticks_left;
    double started;
} current;
static struct carve_entry finds[MOST_FINDS];
static size_t find_count, rounds_of_find, median_size;
static uint64_t mean_ticks;

static void init(void)
{
    state = carve_guide_map("state", &(size_t){sizeof *state});
    struct carve_bytes wire = {0};
    wire.data = carve_guide_map("guide", &wire.size);
    is_supervised = carve_word(&wire);
    takes_messages = carve_word(&wire);
    by_table = carve_word(&wire);
    recorded_status = carve_word(&wire);
    carve_custom_init(carve_word(&wire));
    carve_favored_init(&wire);
    carve_new_edges_load(&wire, carve_guide_path("new-edges"));
    carve_keys_load(&wire, &state->tries);
    carve_boundaries_load(&wire);
    carve_fields_load(&wire);
    carve_limits_load(&wire);
    carve_turns_init();
    carve_operands_init(&state->tries);
    carve_strings_init(&state->tries);
    carve_novelty_init();
    carve_observe_comparisons(NULL, 0);
}

static void before_call(size_t size)
{
    if (by_table)
        carve_spelling_expect(size);
    /* Only libFuzzer's own mutations use them. */
    if (is_supervised && current.mutator != BYTES)
        carve_hide_string_comparisons();
}

/* Whether the call has ended as the recorded one did: with zero, or with something else. */
static bool is_accepted(void)
{
    if (carve_outcome->ending > CARVE_EXITED)
        return false;
    return recorded_status == (carve_returned() ? CARVE_RESULT(uint32_t) != 0 : carve_outcome->status != 0);
}

static bool after_call(const uint8_t *data, size_t size)
{
    uint64_t ticks = carve_outcome->ticks + FIXED_TICKS;
    bool is_stretched = current.mutator == STRETCH && !is_tracing_base;
    if (!is_stretched)
        mean_ticks = mean_ticks ? mean_ticks - mean_ticks / 256 + ticks / 256 : ticks;
    current.ticks_left -= (int64_t)ticks;
    if (is_tracing_base) {
        carve_operands_note_base(&base, is_accepted());
        carve_strings_note_base(&base);
    }
    is_tracing_base = false;
    if (carve_outcome->ending >= CARVE_FAILED)
        return false;
    if (by_table && !is_stretched)
        carve_spelling_note(data, size);
    struct carve_blocks taken = carve_counters_take();
    /* A long entry would slow all that is made from it, so only a new edge is a reason to keep it. */
    bool is_novel = !is_stretched && carve_novelty_note(taken);
    if (has_begun && !is_novel && !is_stretched && carve_random_below(RUNS_PER_SAMPLE))
        return false;
    struct carve_entry kept = carve_favored_note(data, size, taken, ticks, is_accepted());
    bool is_told = (kept.data || is_accepted()) && carve_new_edges_note(data, size, taken, is_accepted());
    if (!kept.data)
        return is_novel;
    /* Before the first round, libFuzzer runs its corpus. */
    current.finds += is_told && has_begun;
    if (has_begun && find_count < MOST_FINDS)
        finds[find_count++] = kept;
    return true;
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

/* True nine times in ten for ten times the median size, which it keeps up to date. */
static bool is_long(size_t size)
{
    size_t step = 1 + median_size / 32;
    median_size = size > median_size ? median_size + step : median_size - carve_min(step, median_size);
    return carve_random_below(size) > median_size;
}

/* libFuzzer offers long entries as often as short ones, and they would get nearly all of the time. */
static struct carve_entry next_base(struct carve_entry offered)
{
    if (!find_count || !carve_random_below(4))
        return carve_random_below(3) || is_long(offered.size + FIXED_BYTES) ? carve_favored_choose() : offered;
    struct carve_entry oldest = finds[0];
    if (++rounds_of_find % ROUNDS_OF_A_FIND == 0)
        carve_copy(finds, finds + 1, --find_count * sizeof *finds);
    return oldest;
}

static unsigned usable_mutators(void)
{
    unsigned mutators = 1 << BYTES | 1 << OPERANDS | 1 << KEYS | 1 << BOUNDARIES;
    mutators |= (unsigned)(base.room > base.size + LEAST_GROWTH) << STRETCH;
    mutators |= (unsigned)carve_fields_are_known() << FIELDS | (unsigned)by_table << SPELLING;
    mutators |= (unsigned)carve_custom_exists() << CUSTOM;
    mutators |= carve_is_text(&base) ? 1 << WORDS | 1 << SYNTAX : 0;
    mutators |= (unsigned)(takes_messages && carve_has_messages(&base)) << MESSAGES;
    return mutators & ~spent_mutators;
}

static double seconds_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void begin_round(struct carve_entry offered)
{
    double now = seconds_now();
    if (has_begun) {
        carve_shares_add(&state->shares, current.mutator, now - current.started, (double)current.finds);
    } else {
        base = (struct carve_entry){carve_reserve(offered.room), 0, offered.room};
        mutant = (struct carve_entry){carve_reserve(offered.room), 0, offered.room};
        has_begun = true;
    }
    /* New spellings turn up as it goes. */
    if (!carve_random_below(ROUND_MUTANTS))
        spent_mutators &= ~(1u << SPELLING);
    size_t rounds_before = rounds_of_find;
    overwrite(&base, next_base(offered));
    /* A new edge often leads to a new comparison, such as that of the next letter of a keyword. */
    bool is_new =
        rounds_of_find != rounds_before && rounds_before % ROUNDS_OF_A_FIND < 2 && usable_mutators() >> OPERANDS & 1;
    current.mutator = is_new ? OPERANDS : (enum mutator)carve_shares_choose(&state->shares, usable_mutators());
    current.mutants_left = ROUND_MUTANTS;
    current.ticks_left = (int64_t)(mean_ticks * ROUND_MUTANTS * DEAREST_ROUND);
    current.finds = 0;
    current.started = now;
    /* Checks must be known before any mutator can repair them. */
    is_tracing_base =
        current.mutator == OPERANDS || !carve_random_below(current.mutator == STRETCH ? 2 : ROUND_MUTANTS);
}

/* Mostly an entry grows by little. Each doubling of the limit comes half as often. */
static size_t room_for(const struct carve_entry *entry)
{
    size_t doublings = (size_t)__builtin_ctzll(carve_random_below(1 << MOST_DOUBLINGS) | 1 << MOST_DOUBLINGS);
    return carve_min(entry->room, entry->size + (LEAST_GROWTH << doublings));
}

static struct carve_entry some_donor(const struct carve_entry *offered)
{
    if (offered && carve_random_below(2))
        return *offered;
    return by_table && !carve_random_below(4) ? carve_spelling_any() : carve_favored_choose_accepted();
}

static bool edit(enum mutator mutator, struct carve_entry *entry, const struct carve_entry *offered)
{
    struct carve_entry donor = mutator == FIELDS || mutator >= WORDS ? some_donor(offered) : base;
    switch (mutator) {
    case OPERANDS:
        return carve_strings_edit(entry) || carve_operands_edit(entry);
    case FIELDS:
        return carve_fields_edit(entry, &donor);
    case KEYS:
        return carve_keys_edit(entry);
    case WORDS:
        carve_edit_text(entry, &donor);
        return true;
    case SYNTAX:
        carve_edit_syntax(entry, &donor);
        return true;
    case MESSAGES:
        return carve_edit_messages(entry, &donor);
    case CUSTOM:
        return carve_custom_edit(entry, &donor);
    default:
        entry->size = LLVMFuzzerMutate(entry->data, entry->size, room_for(entry));
        return true;
    }
}

/* For the mutators that work through a list, and take no base. */
static bool enumerate(struct carve_entry *entry)
{
    if (current.mutator == SPELLING ? carve_spelling_next(entry)
                                    : carve_boundaries_step(entry, state->boundary_steps++))
        return true;
    spent_mutators |= 1u << current.mutator;
    current.mutants_left = 0;
    return false;
}

static void make_mutant(const struct carve_entry *offered)
{
    mutant.room = base.room;
    if (current.mutator >= SPELLING && enumerate(&mutant))
        return;
    overwrite(&mutant, base);
    if (current.mutator == STRETCH) {
        carve_limits_edit(&mutant);
        return;
    }
    mutant.room = carve_min(base.room, carve_max(USUAL_BYTES, base.size + base.size / 4));
    if (!edit(current.mutator, &mutant, offered))
        edit(BYTES, &mutant, offered);
    /* A new name may want other arguments. Bytes change little, so more of them are stacked. */
    enum mutator further = current.mutator == KEYS && usable_mutators() >> SYNTAX & 1 ? SYNTAX : current.mutator;
    while (carve_random_below(current.mutator == BYTES || current.mutator == FIELDS ? 2 : 3) == 0)
        edit(further, &mutant, offered);
}

static size_t mutate(struct carve_entry entry, const struct carve_entry *other, unsigned seed)
{
    carve_random_add_seed(seed);
    if (carve_turns_wait())
        current.started = seconds_now();
    if (carve_turns_next_import(&entry)) {
        carve_operands_expect_mutant();
        current.repairs_left = 0;
        return entry.size;
    }
    if (current.repairs_left && carve_operands_repair(&mutant)) {
        current.repairs_left--;
    } else {
        if (!current.mutants_left || current.ticks_left < 0)
            begin_round(entry);
        if (is_tracing_base && base.size) {
            carve_operands_expect_base();
            carve_strings_expect_base();
            overwrite(&entry, base);
            return entry.size;
        }
        is_tracing_base = false;
        current.mutants_left--;
        current.repairs_left = MOST_REPAIRS;
        make_mutant(other);
        /* Entries outside the domains reach what no other can, and would soon be most of the corpus. */
        if (carve_turns_keep_domains() && mutant.size && mutant.data[0] >= CARVE_UNBOUND)
            mutant.data[0] = 0;
    }
    carve_operands_expect_mutant();
    overwrite(&entry, mutant);
    return entry.size;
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
