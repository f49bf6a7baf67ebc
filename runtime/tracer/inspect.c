/* The `main` that stands in for libFuzzer when a portable harness is checked. It tells which inputs add edges, and which
 * fail, leak or take other edges the next time. bridge/export/portable/inspection.py writes the file `plan`, and reads the
 * file `log`. The inputs run in a child, so that this process outlives them. */
#include <signal.h>

#include "tracer/seeds.h"

enum kind { NEW_EDGE, UNSTABLE_EDGE, FAILURE, LEAK, SLOW };

struct event {
    uint64_t address; /* of the edge */
    uint32_t seed, kind;
};

static struct shared {
    uint32_t seed, count;
    bool is_taken[MOST_EDGES], is_unstable[MOST_EDGES];
    struct event events[3 * MOST_EDGES];
} *shared;
static uint8_t *counters, earlier[MOST_EDGES];
static size_t edges;
static const uintptr_t (*table)[2];

target LLVMFuzzerTestOneInput;
int LLVMFuzzerInitialize(int *argc, char ***argv) __attribute__((weak));

void __sanitizer_cov_8bit_counters_init(uint8_t *start, const uint8_t *end)
{
    counters = start;
    edges = end - start < MOST_EDGES ? (size_t)(end - start) : MOST_EDGES;
}

void __sanitizer_cov_pcs_init(const uintptr_t (*start)[2], const void *end)
{
    (void)end;
    table = start;
}

static void note(enum kind kind, size_t edge)
{
    shared->events[shared->count++] = (struct event){kind < FAILURE ? table[edge][0] : 0, shared->seed, kind};
}

static bool run_counted(void)
{
    for (size_t edge = 0; edge < edges; edge++)
        earlier[edge] = counters[edge], counters[edge] = 0;
    return run_seed(LLVMFuzzerTestOneInput, shared->seed);
}

static bool has_new_edge(void)
{
    for (size_t edge = 0; edge < edges; edge++)
        if (counters[edge] && !shared->is_taken[edge])
            return true;
    return false;
}

/* Its first run may set the library up, so the second and the third are compared. */
static void inspect(void)
{
    bool grows = run_counted();
    if (!has_new_edge())
        return;
    grows &= run_counted();
    if (run_counted() && grows) {
        note(LEAK, 0);
        return;
    }
    for (size_t edge = 0; edge < edges; edge++) {
        if (counters[edge] && !shared->is_taken[edge])
            shared->is_taken[edge] = true, note(NEW_EDGE, edge);
        if (!counters[edge] != !earlier[edge] && !shared->is_unstable[edge])
            shared->is_unstable[edge] = true, note(UNSTABLE_EDGE, edge);
    }
}

int main(int argc, char **argv)
{
    const uint32_t *words = map_plan();
    shared = map_shared(sizeof *shared);
    if (words == MAP_FAILED || shared == MAP_FAILED)
        return 1;
    uint32_t count = words[0];
    offsets = words + 1;
    seeds = (const uint8_t *)(offsets + count + 1);
    if (LLVMFuzzerInitialize)
        LLVMFuzzerInitialize(&argc, &argv);
    for (; shared->seed < count; shared->seed++) {
        pid_t child = fork();
        for (; child == 0 && shared->seed < count; shared->seed++)
            inspect();
        if (child == 0)
            _exit(0);
        int status;
        if (waitpid(child, &status, 0) != child)
            return 1;
        if (shared->seed < count)
            note(WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM ? SLOW : FAILURE, 0);
    }
    return write_log(shared->events, shared->count * sizeof(struct event));
}
