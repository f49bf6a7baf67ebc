/* The `main` of the program in which drivers are tried on their seeds. bridge/library/trial.py writes the file `plan`,
 * and reads the file `log`.
 *
 * A driver's optional parts are numbered from one, and it asks before each whether to run it. A part that makes a seed
 * fail, leak or print is switched off, and the trial goes on.
 * Each run is a child, so that this process outlives them. */
#include <stdio.h>

#include "tracer/seeds.h"

#define MOST_PARTS 1024
/* A driver that fails so often is wrong, or has met its bug. */
#define MOST_FAILURES 8
#define FAILURE UINT32_MAX
#define UNTIDY_END 98
#define UNTIDY (UINT32_MAX - 1)

extern target *const carve_trial_targets[];

struct event {
    uint32_t edge; /* that is taken for the first time, or FAILURE or UNTIDY */
    uint16_t seed, part;
};

static struct shared {
    uint32_t seed, part, count;
    bool is_logged, is_taken[MOST_EDGES];
    struct event events[MOST_EDGES];
} *shared;
static const uint32_t *parents;
static target *tried;
static bool is_off[MOST_PARTS], minds_tidiness, was_untidy;

void __sanitizer_cov_trace_pc_guard_init(uint32_t *start, const uint32_t *end)
{
    static uint32_t count;
    while (start < end && !*start)
        *start++ = ++count % MOST_EDGES;
}

void __sanitizer_cov_trace_pc_guard(const uint32_t *guard)
{
    if (shared && shared->is_logged && !shared->is_taken[*guard]) {
        shared->is_taken[*guard] = true;
        shared->events[shared->count++] = (struct event){*guard, (uint16_t)shared->seed, (uint16_t)shared->part};
    }
}

int carve_trial_part(unsigned part)
{
    if (!is_off[part])
        shared->part = part;
    return !is_off[part];
}

static bool has_printed(void)
{
    fflush(stdout);
    bool is_written = lseek(STDOUT_FILENO, 0, SEEK_CUR) > 0;
    lseek(STDOUT_FILENO, 0, SEEK_SET);
    return is_written;
}

/* Returns whether none has failed. If the library has ended the process, the seeds after that one are still to run. */
static bool run(uint32_t first, uint32_t end, bool is_logged)
{
    int status = 0;
    shared->is_logged = is_logged;
    has_printed();
    pid_t child = fork();
    for (uint32_t seed = first; child == 0 && seed < end; seed++) {
        shared->seed = seed;
        int growths = 0;
        do
            shared->part = 0;
        while (run_seed(tried, seed) && minds_tidiness && ++growths < 3);
        if (growths == 3 || (minds_tidiness && has_printed()))
            _exit(UNTIDY_END);
    }
    if (child == 0)
        _exit(0);
    bool has_exited = waitpid(child, &status, 0) == child && WIFEXITED(status);
    was_untidy = has_exited && WEXITSTATUS(status) == UNTIDY_END;
    return has_exited && !was_untidy && WEXITSTATUS(status) != CRASHED;
}

static bool passes_without(uint32_t first, uint32_t end, uint32_t seed)
{
    bool before[MOST_PARTS];
    memcpy(before, is_off, sizeof before);
    memset(is_off + first, true, end - first);
    bool passes = run(seed, seed + 1, false);
    memcpy(is_off, before, sizeof before);
    return passes;
}

static bool holds(uint32_t outer, uint32_t part)
{
    while (part && part != outer)
        part = parents[part];
    return part;
}

/* Zero if no part is to blame. An earlier one may have spoilt the object for the one that fails. */
static uint32_t culprit_of(uint32_t seed, uint32_t failed, uint32_t parts)
{
    if (!passes_without(1, parts, seed))
        return 0;
    for (uint32_t part = 1; part < failed; part++)
        if (!is_off[part] && !holds(part, failed) && passes_without(part, part + 1, seed))
            return part;
    for (uint32_t part = parts - 1; !failed && part; part--) /* an inner part before the one that it is in */
        if (!is_off[part] && passes_without(part, part + 1, seed))
            return part;
    for (uint32_t part = parts - 1; !failed && part; part--)
        if (!is_off[part] && passes_without(part, parts, seed))
            return part;
    return failed;
}

int main(void)
{
    int failures = 0;
    const uint32_t *words = map_plan();
    shared = map_shared(sizeof *shared);
    if (words == MAP_FAILED || shared == MAP_FAILED)
        return 1;
    dup2(open("output", O_WRONLY | O_CREAT, 0644), STDOUT_FILENO);
    uint32_t parts = words[1], count = words[2];
    tried = carve_trial_targets[words[0]];
    parents = words + 3;
    offsets = parents + parts;
    seeds = (const uint8_t *)(offsets + count + 1);
    for (uint32_t seed = 0; seed < count && failures < MOST_FAILURES;) {
        minds_tidiness = true;
        bool has_passed = run(seed, count, true);
        uint32_t failed = was_untidy ? 0 : shared->part, culprit = 0;
        seed = shared->seed;
        if (!has_passed && !run(seed, seed + 1, false)) {
            minds_tidiness = was_untidy;
            culprit = culprit_of(seed, failed, parts);
            shared->events[shared->count++] = (struct event){minds_tidiness ? UNTIDY : FAILURE, (uint16_t)seed, (uint16_t)culprit};
            is_off[culprit] = culprit;
            failures += !culprit && !minds_tidiness;
        }
        seed += !culprit;
    }
    return write_log(shared->events, shared->count * sizeof(struct event));
}
