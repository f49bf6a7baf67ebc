/* Hands the program's edge counters to libFuzzer, which atheris contains too. */
#include "engines/libfuzzer.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/symbols.h"
#include "call/outcome.h"
#include "engines/engine.h"
#include "engines/long_entries.h"
#include "executor/executor.h"

void __sanitizer_cov_8bit_counters_init(uint8_t *start, uint8_t *end);
void __sanitizer_cov_pcs_init(const uintptr_t *start, const uintptr_t *end);

/* Eight times as many entries can be kept, before libFuzzer is given more. It clears and scans all for each input. */
#define TICKETS 512

extern bool carve_entry_has_failed;

static const struct carve_mutator *mutator;
static uint8_t *tickets, *any_run;

void carve_libfuzzer_add_mutator(const struct carve_mutator *added)
{
    mutator = added;
}

static void after_call(const uint8_t *data, size_t size)
{
    /* LLVM 14 gives up if no seed has any coverage, which would happen when they all fail. */
    carve_engine_judge(data, size);
    carve_entry_has_failed = carve_outcome->ending >= CARVE_FAILED;
    carve_edges[carve_reachable->items[0].start] |= carve_entry_has_failed;
}

static uint8_t *more_tickets(void)
{
    uint8_t *added = carve_reserve(TICKETS);
    __sanitizer_cov_8bit_counters_init(added, added + TICKETS);
    return added;
}

/* libFuzzer sees no edges then. An entry that it is to keep gets a feature that no other has had. */
static void after_call_with_mutator(const uint8_t *data, size_t size)
{
    static const uint8_t counts_of_levels[] = {1, 2, 3, 4, 8, 16, 32, 128};
    static size_t kept;
    carve_engine_judge(data, size);
    carve_entry_has_failed = carve_outcome->ending >= CARVE_FAILED;
    *any_run = 1;
    if (!mutator->after_call(data, size))
        return;
    if (++kept % (TICKETS * CARVE_COUNT(counts_of_levels)) == 0)
        tickets = more_tickets();
    tickets[kept % TICKETS] = counts_of_levels[kept / TICKETS % CARVE_COUNT(counts_of_levels)];
}

/* libFuzzer ends the process for a block past -malloc_limit_mb, even one that is never touched. */
static size_t largest_block(void)
{
    static char words[1 << 16];
    const char flag[] = "-malloc_limit_mb=";
    int fd = open("/proc/self/cmdline", O_RDONLY);
    ssize_t size = read(fd, words, sizeof words - 1);
    close(fd);
    const char *found = size > 0 ? memmem(words, (size_t)size, flag, strlen(flag)) : NULL;
    return found ? strtoull(found + strlen(flag), NULL, 10) << 20 : 0;
}

static void show_counters(void)
{
    if (!carve_edge_count)
        return;
    /* libFuzzer wants a code address and a flag for each counter. An edge stands for its function here. */
    uintptr_t *places = carve_reserve(2 * carve_edge_count * sizeof *places);
    for (const struct carve_symbol *symbol = carve_symbols; symbol < carve_symbols + carve_symbol_count; symbol++)
        for (size_t i = 0; symbol->kind == CARVE_SYMBOL_FUNCTION && i < symbol->size; i++) {
            size_t edge = (size_t)(symbol->edges - carve_edges) + i;
            places[2 * edge] = (uintptr_t)symbol->address;
            places[2 * edge + 1] = i == 0;
        }
    for (size_t i = 0; i < carve_reachable->count; i++) {
        struct carve_edge_range range = carve_reachable->items[i];
        __sanitizer_cov_8bit_counters_init(carve_edges + range.start, carve_edges + range.end);
        __sanitizer_cov_pcs_init(places + 2 * range.start, places + 2 * range.end);
    }
}

static struct carve_run_options set_up(void)
{
    struct carve_run_options options = carve_engine_set_up(false);
    options.largest_block = carve_min(options.largest_block, largest_block());
    options.after_call = after_call;
    if (!mutator) {
        show_counters();
        return carve_long_entries_add(options);
    }
    mutator->init();
    any_run = tickets = more_tickets();
    options.before_call = mutator->before_call;
    options.after_call = after_call_with_mutator;
    return options;
}
CARVE_ATTACH(set_up)
