#include "engines/engine.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/library_data.h"
#include "base/symbols.h"
#include "call/outcome.h"
#include "engines/asan_options.h"
#include "engines/comparisons.h"
#include "executor/checks.h"
#include "executor/executor.h"

#define PLACES 65536
/* Different return addresses that tell a failure's place. In C++ the innermost are often the standard library's. */
#define FRAMES_IN_C 6
#define FRAMES_IN_CXX 12
/* Failures without a frame are told apart by their paths, up to so many. */
#define PATHS_WITHOUT_FRAMES 256
/* The first failure at a place may not lift where another does, so a few are kept, and then ever fewer. */
#define FIRST_FAILURES 4

/* In the file that CARVE_COUNTS names. A campaign reads it, even after the engine was killed. */
struct counts {
    uint64_t executions, failures, stopped, focus_calls;
};

/* For an engine that takes every comparison. */
__attribute__((weak)) uint8_t carve_traced_classes = CARVE_ALL_CLASSES;
_Alignas(64) uint8_t carve_table_cells[CARVE_TABLE_CELLS];
static const char *failures_folder;
static struct counts *counts;
/* Shared with forked copies of the engine, so that a failure stays known when AFL++ starts a new process. */
static struct place {
    uint64_t hash, failures;
} *places;
static uint8_t *edges_of_failures;
static const uint8_t *translated;
static struct carve_bytes original;

CARVE_SANITIZER_OPTIONS(CARVE_ASAN_ENGINE ":allocator_release_to_os_interval_ms=-1")

static void map_counts(const char *path)
{
    int fd = path ? open(path, O_RDWR | O_CREAT, 0644) : -1;
    counts = fd >= 0 && !ftruncate(fd, sizeof *counts)
                 ? mmap(NULL, sizeof *counts, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)
                 : MAP_FAILED;
    if (counts == MAP_FAILED)
        counts = carve_reserve(sizeof *counts);
    if (fd >= 0)
        close(fd);
}

struct carve_run_options carve_engine_set_up(bool steady)
{
    carve_counters_init(carve_plan->edge_ranges);
    map_counts(getenv("CARVE_COUNTS"));
    failures_folder = getenv("CARVE_FAILURES");
    if (!failures_folder || !failures_folder[0])
        return (struct carve_run_options){.fuel_policy = CARVE_ENDLESS};
    if (mkdir(failures_folder, 0755) && errno != EEXIST)
        carve_die("cannot make %s, which CARVE_FAILURES names: %s", failures_folder, strerror(errno));
    places = carve_reserve_shared(PLACES * sizeof *places);
    edges_of_failures = carve_reserve_shared(carve_round_up(carve_edge_count, CARVE_BLOCK_EDGES));
    return (struct carve_run_options){
        .recover = true, .fuel_policy = steady ? CARVE_STEADY : CARVE_ADAPTIVE, .largest_block = SIZE_MAX};
}

void carve_engine_save(const char *folder, const char *prefix, const uint8_t *data, size_t size)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s%016" PRIx64, folder, prefix, carve_hash(data, size));
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    if (fd < 0 || write(fd, data, size) != (ssize_t)size)
        carve_say("cannot write %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
}

static bool takes_new_edge(struct carve_blocks taken, uint8_t bit)
{
    uint8_t fresh = 0;
    for (const struct carve_block *block = taken.items; block < taken.end; block++) {
        uint8_t *known = edges_of_failures + block->first;
        for (size_t i = 0; i < CARVE_BLOCK_EDGES; i++) {
            uint8_t mark = block->counts[i] ? bit : 0;
            fresh |= mark & ~known[i];
            known[i] |= mark;
        }
    }
    return fresh;
}

/* Returns how many failures the place has had. Once the table is full, each further one counts as a first. */
static uint64_t count_failure(uint64_t hash)
{
    for (size_t step = 0; step < PLACES; step++) {
        struct place *place = &places[(carve_mix(hash) + step) % PLACES];
        if (!place->failures || place->hash == hash) {
            place->hash = hash;
            return ++place->failures;
        }
    }
    return 1;
}

uint64_t carve_engine_place(void)
{
    const uintptr_t *frames = carve_outcome->frames;
    uint64_t innermost = 0, cycle = 0;
    size_t wanted = carve_library_data(0) ? FRAMES_IN_CXX : FRAMES_IN_C;
    for (size_t at = 0; at < CARVE_FAILURE_FRAMES && frames[at]; at++) {
        size_t before = 0;
        for (size_t other = 0; other < at; other++)
            before += frames[other] == frames[at];
        cycle += before == 1 ? carve_mix(frames[at]) : 0;
        if (!before && wanted) {
            innermost = carve_mix(innermost + frames[at]);
            wanted--;
        }
    }
    /* Where the stack runs out is chance. The cycle is not. */
    return cycle && strcmp(carve_outcome->kind, "stack-overflow") == 0 ? cycle : innermost;
}

static uint64_t path_of(struct carve_blocks taken)
{
    uint64_t hash = 0;
    for (const struct carve_block *block = taken.items; block < taken.end; block++)
        for (size_t i = 0; i < CARVE_BLOCK_EDGES; i++)
            hash += block->counts[i] ? carve_mix(block->first + i) : 0;
    return hash % PATHS_WITHOUT_FRAMES;
}

/* Whether a caller catches it depends on its type, and only the whole program can tell. It may take no new edge. */
static void sample_exception(const uint8_t *data, size_t size)
{
    uint64_t count = count_failure((uintptr_t)carve_outcome->kind);
    if (count <= FIRST_FAILURES || (!(count & (count - 1)) && __builtin_ctzll(count) % 4 == 0))
        carve_engine_save(failures_folder, "exception-", data, size);
}

void carve_save_as(const uint8_t *entry, const uint8_t *data, size_t size)
{
    translated = entry;
    original = (struct carve_bytes){data, size};
}

bool carve_engine_judge(const uint8_t *data, size_t size)
{
    if (translated && data == translated) {
        data = original.data;
        size = original.size;
    }
    counts->executions++;
    const uint64_t *focus = (const uint64_t *)carve_plan->focus_edges.data;
    for (size_t i = 0; i < carve_plan->focus_edges.size / sizeof *focus; i++)
        counts->focus_calls += focus[i] < carve_edge_count ? carve_edges[focus[i]] : 0;
    enum carve_ending ending = carve_outcome->ending;
    if (ending == CARVE_JUMPED && carve_outcome->kind[0] && failures_folder)
        sample_exception(data, size);
    if (ending < CARVE_FAILED)
        return false;
    bool failed = ending == CARVE_FAILED, first = false;
    ++*(failed ? &counts->failures : &counts->stopped);
    struct carve_blocks taken = carve_counters_take();
    if (failures_folder) {
        uint64_t place = !failed ? 0 : carve_outcome->frames[0] ? carve_engine_place() : path_of(taken);
        uint64_t count = count_failure(carve_mix(place + ending) + (uint8_t)carve_outcome->kind[0]);
        const char *prefix = carve_check_has_failed()   ? "check-"
                             : failed                   ? "crash-"
                             : ending == CARVE_TOO_SLOW ? "timeout-"
                                                        : "oom-";
        bool sampled = failed ? count <= FIRST_FAILURES || !(count & (count - 1)) : count == 1;
        first = failed && count == 1;
        if (takes_new_edge(taken, failed ? 1 : 2) || sampled)
            carve_engine_save(failures_folder, prefix, data, size);
        if (first)
            carve_say("%s: saved as %s/%s%016" PRIx64 ", going on", carve_outcome->kind, failures_folder, prefix,
                      carve_hash(data, size));
    }
    return first;
}
