#include "engines/whole_runs.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/symbols.h"
#include "call/outcome.h"
#include "engines/comparisons.h"
#include "executor/executor.h"
#include "process/handlers.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "server/command.h"

#define TICKS_PER_MICROSECOND 20
#define SWITCHES 4096

static int commands, replies, job;
static struct carve_command command;
/* The job, around the entry. */
static struct carve_bytes before, after;
static const struct carve_shared *header;
static const uint8_t *counters, *journal;
/* For a program with threads or children. */
static uint8_t *highest_counts;
static bool *is_racy;

void carve_whole_runs_init(struct carve_bytes plan)
{
    carve_init_without_unit();
    commands = (int)carve_word(&plan);
    replies = (int)carve_word(&plan);
    job = (int)carve_word(&plan);
    int shared = (int)carve_word(&plan);
    const uint8_t *memory = mmap(NULL, (size_t)lseek(shared, 0, SEEK_END), PROT_READ, MAP_SHARED, shared, 0);
    if (memory == MAP_FAILED)
        carve_die("cannot map the fork server's memory: %s", strerror(errno));
    header = (const struct carve_shared *)memory;
    counters = memory + CARVE_LARGEST_PAGE;
    journal = counters + carve_round_up(carve_edge_count, CARVE_LARGEST_PAGE);
    command.flags = carve_word(&plan);
    command.time_limit_ms = carve_word(&plan);
    command.memory_limit_bytes = carve_word(&plan);
    before = carve_string(&plan);
    after = carve_string(&plan);
    highest_counts = carve_reserve(carve_edge_count);
    is_racy = carve_reserve(carve_edge_count);
    carve_write_at(job, before.data, before.size, 0);
}

static void write_job(const uint8_t *data, size_t size)
{
    const uint64_t length = size, padding = 0;
    size_t at = before.size, end = at + sizeof length + carve_round_up(size + 1, 8);
    carve_write_at(job, &length, sizeof length, at);
    carve_write_at(job, &padding, sizeof padding, end - sizeof padding);
    carve_write_at(job, data, size, at + sizeof length);
    carve_write_at(job, after.data, after.size, end);
    command.job_size = end + after.size;
}

static struct carve_reply ask(uint64_t more_flags)
{
    struct carve_command asked = command;
    struct carve_reply reply;
    ssize_t got = 0;
    asked.flags |= more_flags;
    if (write(commands, &asked, sizeof asked) == sizeof asked)
        while ((got = read(replies, &reply, sizeof reply)) < 0 && errno == EINTR)
            ;
    if (got != sizeof reply)
        carve_die("the fork server has ended");
    return reply;
}

/* The mutator keeps the pointer, and the journal is overwritten by the next run. */
static const uint64_t *kept_cases(uintptr_t place, struct carve_bytes cases)
{
    static struct {
        uintptr_t place;
        const uint64_t *cases;
    } kept[SWITCHES];
    for (size_t step = 0; step < SWITCHES; step++) {
        __typeof__(&kept[0]) cell = &kept[(carve_mix(place) + step) % SWITCHES];
        if (!cell->place)
            *cell = (__typeof__(*cell)){place, carve_copy(carve_reserve(cases.size), cases.data, cases.size)};
        if (cell->place == place)
            return cell->cases;
    }
    return NULL;
}

static void take_operands(struct carve_bytes record)
{
    struct carve_comparison made = {.place = (uintptr_t)__start_carve_code + carve_word(&record)};
    made.left = carve_word(&record);
    made.right = carve_word(&record);
    made.size = (uint8_t)carve_word(&record);
    made.is_constant = carve_word(&record);
    struct carve_bytes cases = carve_string(&record);
    made.cases = cases.size ? kept_cases(made.place, cases) : NULL;
    made.case_count = (uint32_t)(cases.size / sizeof *made.cases);
    carve_pass_on_comparison(&made);
}

static void take_strings(struct carve_bytes record)
{
    carve_word(&record);
    bool are_equal = carve_word(&record);
    carve_word(&record);
    struct carve_bytes left = carve_string(&record), right = carve_string(&record);
    if (!are_equal)
        carve_pass_on_strings(left, right);
}

static void take_comparisons(void)
{
    for (struct carve_bytes records = {journal, header->journal_size}; records.size;) {
        uint64_t tag = carve_word(&records);
        struct carve_bytes record = carve_string(&records);
        if (tag == CARVE_RECORD_OPERANDS)
            take_operands(record);
        else if (tag == CARVE_RECORD_COMPARED)
            take_strings(record);
    }
}

/* An edge whose count differs between two runs of one input only counts as taken or not, from then on. */
static void steady_counts(void)
{
    bool is_higher = false;
    for (size_t edge = 0; edge < carve_edge_count; edge++)
        if (carve_edges[edge] > highest_counts[edge] && !is_racy[edge]) {
            is_higher = true;
            highest_counts[edge] = (uint8_t)carve_min(carve_edges[edge] + carve_edges[edge] / 4, UINT8_MAX);
        }
    bool is_repeated = is_higher && !ask(0).stop;
    for (size_t edge = 0; edge < carve_edge_count; edge++) {
        is_racy[edge] |= is_repeated && counters[edge] != carve_edges[edge];
        carve_edges[edge] = is_racy[edge] ? carve_edges[edge] != 0 : carve_edges[edge];
    }
}

static struct carve_outcome outcome_of(struct carve_reply reply)
{
    struct carve_outcome outcome = {
        CARVE_EXITED, (int64_t)reply.status, "", {0}, reply.microseconds * TICKS_PER_MICROSECOND};
    int status = (int)reply.status;
    if (reply.stop) {
        outcome.ending = reply.stop == CARVE_OUT_OF_TIME ? CARVE_TOO_SLOW : CARVE_TOO_BIG;
    } else if (header->has_crashed || (WIFSIGNALED(status) && carve_fault_kind(WTERMSIG(status)))) {
        outcome.ending = CARVE_FAILED;
        outcome.kind = "a crash of the whole program";
        carve_copy(outcome.frames, header->frames, sizeof outcome.frames);
    }
    return outcome;
}

void carve_whole_runs_run(const uint8_t *data, size_t size)
{
    write_job(data, size);
    carve_outcome_set(outcome_of(ask(carve_are_comparisons_observed() ? CARVE_JOB_OPERANDS : 0)));
    carve_copy(carve_edges, counters, carve_edge_count);
    /* After a failure the program may have written anywhere. */
    if (carve_outcome->ending == CARVE_EXITED) {
        take_comparisons();
        if (header->limits & (1 << CARVE_LIMIT_THREAD | 1 << CARVE_LIMIT_FORK))
            steady_counts();
    }
    if (carve_options->before_call)
        carve_options->before_call(size);
    carve_options->after_call(data, size);
}
