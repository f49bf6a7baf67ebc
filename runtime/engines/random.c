/* The paper's blind fuzzer, as a baseline. Each input changes the recorded values afresh; coverage guides nothing, and
 * only decides which inputs are saved.
 *
 * Usage: harness [-max_total_time=SECONDS] [-runs=N] [-seed=N] CORPUS_FOLDER */
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/random.h"
#include "engines/comparisons.h"
#include "engines/engine.h"
#include "executor/decode.h"
#include "executor/executor.h"

#define CLOCK_PERIOD 64

uint8_t carve_traced_classes;
static uint64_t saved;
static uint8_t *seen;
static const char *corpus;
static volatile sig_atomic_t interrupted;

static void flip_bits(uint8_t *value, size_t size)
{
    for (size_t left = 1 + carve_random_below(4); size && left--;)
        value[carve_random_below(size)] ^= (uint8_t)(1 << carve_random_below(8));
}

static void mutate_number(struct carve_slot *slot)
{
    const int64_t special[] = {0, INT_MAX, INT_MIN};
    size_t choice = carve_random_below(2 + CARVE_COUNT(special));
    if (choice == 0) {
        flip_bits(slot->value, slot->size);
        return;
    }
    int64_t integer = choice == 1 ? (int64_t)carve_random_word() : special[choice - 2];
    double wide = (double)integer;
    float narrow = (float)integer;
    const void *number = slot->type == CARVE_INTEGER || choice == 1 ? (void *)&integer
                         : slot->size == 8                          ? (void *)&wide
                                                                    : &narrow;
    carve_copy(slot->value, number, slot->size);
}

static void repeat_piece(struct carve_slot *slot)
{
    size_t start = carve_random_below(slot->size);
    size_t length = carve_min(1 + carve_random_below(slot->size - start), slot->size);
    for (size_t left = 1 + carve_random_below(16); left-- && slot->size + length <= slot->max_size;
         slot->size += length)
        carve_copy(slot->value + start + length, slot->value + start, slot->size - start);
}

static void mutate_string(struct carve_slot *slot)
{
    enum { FLIP, REPEAT, BYTES, ASCII, ZEROS, ONES, CHOICES };
    size_t choice = carve_random_below(CHOICES);
    if (choice == FLIP) {
        flip_bits(slot->value, slot->size);
    } else if (choice == REPEAT) {
        repeat_piece(slot);
    } else {
        slot->size = carve_min(carve_max(carve_random_below(2 * slot->size + 32), slot->min_size), slot->max_size);
        for (size_t i = 0; i < slot->size; i++)
            slot->value[i] = (uint8_t)(choice == BYTES   ? carve_random_word()
                                       : choice == ASCII ? ' ' + carve_random_below(95)
                                       : choice == ZEROS ? 0
                                                         : 0xFF);
    }
}

static void after_call(const uint8_t *data, size_t size)
{
    bool fresh = false;
    carve_engine_judge(data, size);
    struct carve_blocks taken = carve_counters_take();
    for (const struct carve_block *block = taken.items; block < taken.end; block++)
        for (size_t i = 0; i < CARVE_BLOCK_EDGES; i++)
            if (block->counts[i] && !seen[block->first + i])
                fresh = seen[block->first + i] = 1;
    if (fresh) {
        carve_engine_save(corpus, "", data, size);
        saved++;
    }
}

static struct carve_run_options set_up(void)
{
    struct carve_run_options options = carve_engine_set_up(false);
    options.after_call = after_call;
    seen = carve_counters_reserve(1);
    return options;
}
CARVE_ATTACH(set_up)

static void on_interrupt(int number)
{
    interrupted = number;
}

static void read_flag(const char *word, const char *name, uint64_t *value)
{
    if (strncmp(word, name, strlen(name)) == 0)
        *value = strtoull(word + strlen(name), NULL, 10);
}

int main(int argc, char **argv)
{
    uint64_t seconds = 0, most = UINT64_MAX, runs = 0;
    time_t started = time(NULL);
    uint64_t seed = (uint64_t)started ^ (uint64_t)getpid() << 32;
    for (int i = 1; i < argc; i++) {
        read_flag(argv[i], "-max_total_time=", &seconds);
        read_flag(argv[i], "-runs=", &most);
        read_flag(argv[i], "-seed=", &seed);
        if (argv[i][0] != '-' && !corpus)
            corpus = argv[i];
    }
    if (!corpus)
        carve_die("usage: %s [-max_total_time=SECONDS] [-runs=N] [-seed=N] CORPUS_FOLDER", argv[0]);
    carve_random_add_seed(seed);
    signal(SIGINT, on_interrupt);
    signal(SIGTERM, on_interrupt);
    LLVMFuzzerInitialize(&argc, &argv);
    uint8_t *entry = carve_reserve(carve_largest_entry());
    for (; runs < most && !interrupted; runs++) {
        if (seconds && runs % CLOCK_PERIOD == 0 && (uint64_t)(time(NULL) - started) >= seconds)
            break;
        size_t chosen = carve_random_below(carve_slots->count);
        for (struct carve_slot *slot = carve_slots->items; slot < carve_slots->items + carve_slots->count; slot++) {
            carve_copy(slot->value, slot->recorded.data, slot->size = slot->recorded.size);
            if (slot == carve_slots->items + chosen || carve_random_below(2))
                (slot->type == CARVE_BYTES ? mutate_string : mutate_number)(slot);
        }
        LLVMFuzzerTestOneInput(entry, carve_encode(entry));
    }
    carve_say("%" PRIu64 " runs, %" PRIu64 " inputs with new edges", runs, saved);
    return 0;
}
