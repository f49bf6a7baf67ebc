/* Decides what each of libFuzzer's mutants is. They come in rounds: a round takes one entry, the base, and one way of
 * mutating. What carve-bridge knows is in a folder (bridge/engines/guide/): the one that CARVE_GUIDE names, or else
 * `guide` beside the harness. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "base/random.h"
#include "call/outcome.h"
#include "engines/comparisons.h"
#include "engines/libfuzzer.h"
#include "mutator/boundaries.h"
#include "mutator/favored.h"
#include "mutator/fields.h"
#include "mutator/keys.h"
#include "mutator/messages.h"
#include "mutator/news.h"
#include "mutator/novelty.h"
#include "mutator/operands.h"
#include "mutator/shares.h"
#include "mutator/spelling.h"
#include "mutator/syntax.h"
#include "mutator/text.h"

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
#define MOST_REPAIRS 4
/* Of the runs with nothing new, one in so many counts for the favored entries. */
#define RUNS_PER_SAMPLE 12

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

enum way { BYTES, OPERANDS, FIELDS, KEYS, WORDS, SYNTAX, MESSAGES, SPELLING, BOUNDARIES };

/* It is in a file, from which the unit's next slice goes on. */
struct memory {
    struct carve_shares shares;
    struct carve_tries tries;
    uint64_t boundary_steps;
};

static struct memory *memory;
static bool is_supervised, takes_messages, by_table, recorded_status, is_tracing_base, has_begun;
static unsigned spent_ways;
static struct carve_entry base, mutant;
static struct {
    enum way way;
    size_t mutants_left, repairs_left, finds;
    int64_t ticks_left;
    double started;
} current;
static struct carve_entry finds[MOST_FINDS];
static size_t find_count, rounds_of_find, median_size;
static uint64_t mean_ticks;

static void *map(const char *folder, const char *name, size_t *size)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    int fd = open(path, O_RDWR | O_CREAT, 0644);
    *size = *size || fd < 0 ? *size : (size_t)lseek(fd, 0, SEEK_END);
    void *data =
        ftruncate(fd, (off_t)*size) ? MAP_FAILED : mmap(NULL, *size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (data == MAP_FAILED)
        carve_die("cannot map %s: %s", path, strerror(errno));
    close(fd);
    return data;
}

static void init(void)
{
    const char *folder = getenv("CARVE_GUIDE");
    char news[PATH_MAX], beside[PATH_MAX];
    if (!folder) {
        ssize_t size = readlink("/proc/self/exe", news, sizeof news - 1);
        news[size < 0 ? 0 : size] = 0;
        snprintf(beside, sizeof beside, "%s/guide", dirname(news));
        folder = beside;
    }
    snprintf(news, sizeof news, "%s/news", folder);
    memory = map(folder, "memory", &(size_t){sizeof *memory});
    struct carve_bytes wire = {0};
    wire.data = map(folder, "guide", &wire.size);
    is_supervised = carve_word(&wire);
    takes_messages = carve_word(&wire);
    by_table = carve_word(&wire);
    recorded_status = carve_word(&wire);
    carve_favored_init(&wire);
    carve_news_load(&wire, news);
    carve_keys_load(&wire, &memory->tries);
    carve_boundaries_load(&wire);
    carve_fields_load(&wire);
    carve_operands_init(&memory->tries);
    carve_novelty_init();
    carve_observe_comparisons(NULL, 0);
}

static void before_call(size_t size)
{
    if (by_table)
        carve_spelling_expect(size);
    /* Only libFuzzer's own mutations use them. */
    if (is_supervised && current.way != BYTES)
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
    mean_ticks = mean_ticks ? mean_ticks - mean_ticks / 256 + ticks / 256 : ticks;
    current.ticks_left -= (int64_t)ticks;
    if (is_tracing_base)
        carve_operands_note_base(&base, is_accepted());
    is_tracing_base = false;
    if (carve_outcome->ending >= CARVE_FAILED)
        return false;
    if (by_table)
        carve_spelling_note(data, size);
    struct carve_blocks taken = carve_counters_take();
    bool is_novel = carve_novelty_note(taken);
    if (has_begun && !is_novel && carve_random_below(RUNS_PER_SAMPLE))
        return false;
    struct carve_entry kept = carve_favored_note(data, size, taken, ticks, is_accepted());
    if (!kept.data)
        return is_novel;
    /* Before the first round, libFuzzer runs its corpus. */
    current.finds += carve_news_note(data, size, taken) && has_begun;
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

static unsigned usable_ways(void)
{
    unsigned ways = 1 << BYTES | 1 << OPERANDS | 1 << KEYS | 1 << BOUNDARIES;
    ways |= (unsigned)carve_fields_are_known() << FIELDS | (unsigned)by_table << SPELLING;
    ways |= carve_is_text(&base) ? 1 << WORDS | 1 << SYNTAX : 0;
    ways |= (unsigned)(takes_messages && carve_has_messages(&base)) << MESSAGES;
    return ways & ~spent_ways;
}

static void begin_round(struct carve_entry offered)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    double now = (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
    if (has_begun) {
        carve_shares_add(&memory->shares, current.way, now - current.started, (double)current.finds);
    } else {
        base = (struct carve_entry){carve_reserve(offered.room), 0, offered.room};
        mutant = (struct carve_entry){carve_reserve(offered.room), 0, offered.room};
        has_begun = true;
    }
    /* New spellings turn up as it goes. */
    if (!carve_random_below(ROUND_MUTANTS))
        spent_ways &= ~(1u << SPELLING);
    size_t rounds_before = rounds_of_find;
    overwrite(&base, next_base(offered));
    /* A new edge often leads to a new comparison, such as that of the next letter of a keyword. */
    bool is_new =
        rounds_of_find != rounds_before && rounds_before % ROUNDS_OF_A_FIND < 2 && usable_ways() >> OPERANDS & 1;
    current.way = is_new ? OPERANDS : (enum way)carve_shares_choose(&memory->shares, usable_ways());
    current.mutants_left = ROUND_MUTANTS;
    current.ticks_left = (int64_t)(mean_ticks * ROUND_MUTANTS * DEAREST_ROUND);
    current.finds = 0;
    current.started = now;
    /* Checks must be known before any way of mutating can repair them. */
    is_tracing_base = current.way == OPERANDS || !carve_random_below(ROUND_MUTANTS);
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

static bool edit(enum way way, struct carve_entry *entry, const struct carve_entry *offered)
{
    struct carve_entry donor = way == FIELDS || way >= WORDS ? some_donor(offered) : base;
    switch (way) {
    case OPERANDS:
        return carve_operands_edit(entry);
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
    default:
        entry->size = LLVMFuzzerMutate(entry->data, entry->size, room_for(entry));
        return true;
    }
}

/* For the ways that work through a list, and take no base. */
static bool enumerate(struct carve_entry *entry)
{
    if (current.way == SPELLING ? carve_spelling_next(entry) : carve_boundaries_step(entry, memory->boundary_steps++))
        return true;
    spent_ways |= 1u << current.way;
    current.mutants_left = 0;
    return false;
}

static void make_mutant(const struct carve_entry *offered)
{
    if (current.way >= SPELLING && enumerate(&mutant))
        return;
    overwrite(&mutant, base);
    if (!edit(current.way, &mutant, offered))
        edit(BYTES, &mutant, offered);
    /* A new name may want other arguments. Bytes change little, so more of them are stacked. */
    enum way further = current.way == KEYS && usable_ways() >> SYNTAX & 1 ? SYNTAX : current.way;
    while (carve_random_below(current.way == BYTES || current.way == FIELDS ? 2 : 3) == 0)
        edit(further, &mutant, offered);
}

static size_t mutate(struct carve_entry entry, const struct carve_entry *other, unsigned seed)
{
    carve_random_add_seed(seed);
    if (current.repairs_left && carve_operands_repair(&mutant)) {
        current.repairs_left--;
    } else {
        if (!current.mutants_left || current.ticks_left < 0)
            begin_round(entry);
        if (is_tracing_base && base.size) {
            carve_operands_expect_base();
            overwrite(&entry, base);
            return entry.size;
        }
        is_tracing_base = false;
        current.mutants_left--;
        current.repairs_left = MOST_REPAIRS;
        make_mutant(other);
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
