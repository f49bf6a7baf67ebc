#include "recorder/probes.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "recorder/edges.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "recorder/objects.h"
#include "recorder/peek.h"
#include "recorder/snapshot.h"
#include "recorder/variadic.h"

/* More than fit on a stack of the usual size. */
#define MAX_FRAMES ((size_t)1 << 20)
#define STACK_CELLS ((size_t)1 << 17)
#define STACK_PROBES 16
#define SITE_BITS ((size_t)1 << 19)
#define LARGEST_SCRUBBED ((size_t)64 << 10)
#define UNKNOWN_CALL UINT64_MAX
/* A function's calls that take no new edge of its own are noted up to this many. */
#define MAX_PLAIN_CALLS 24
/* Once the journal holds this much, the remaining calls are left for another run. */
#define JOURNAL_BUDGET ((uint64_t)256 << 20)

struct target {
    struct target *next;
    struct carve_call call;
    uint64_t number, argument_count;
    struct carve_edge_mark mark;
};

struct frame {
    struct carve_call call;
    size_t first_local;
    uint64_t found_before, found_below, clock;
    bool notable;
    struct target *target;
};

struct function {
    struct target *targets;
    uint64_t calls, noted;
};

static __thread bool following;
static struct frame *frames;
static struct function *functions;
static uint32_t depth;
static size_t uncarved_targets;
static bool surveying;
static struct {
    uint32_t tag, calls;
} *stacks;
static uint8_t *sites;

static uint64_t count_call(uint64_t stack)
{
    uint32_t tag = (uint32_t)(stack >> 32) | 1;
    for (size_t step = 0; step < STACK_PROBES; step++) {
        __typeof__(stacks) cell = &stacks[(stack + step) % STACK_CELLS];
        if (!cell->tag || cell->tag == tag) {
            cell->tag = tag;
            return cell->calls++;
        }
    }
    return UNKNOWN_CALL;
}

static bool is_new_site(uint64_t site)
{
    size_t bit = site % SITE_BITS;
    bool fresh = !(sites[bit / 8] >> bit % 8 & 1);
    sites[bit / 8] |= (uint8_t)(1 << bit % 8);
    return fresh;
}

/* stdio reads unseen, but it leaves a buffer behind. */
static void watch_standard_input(void)
{
    static bool was_read;
    if (!was_read && stdin && stdin->_IO_buf_base) {
        was_read = true;
        carve_observe_descriptor(STDIN_FILENO);
    }
}

uint32_t carve_enter(const struct carve_symbol *symbol, uintptr_t caller)
{
    if (!following || depth + 1 == MAX_FRAMES)
        return 0;
    size_t number = (size_t)(symbol - carve_symbols);
    struct function *function = &functions[number];
    /* A callback's caller is in a library, at an address that differs from process to process. */
    uint64_t site = carve_mix((carve_is_program_code(caller) ? caller - carve_image_base() : 0) << 24 ^ number);
    uint64_t stack = carve_mix(frames[depth].call.stack * 31 + site);
    bool counted = surveying || function->targets || carve_peeks_want(number);
    struct frame *frame = &frames[++depth];
    *frame = (struct frame){{number, stack, counted ? count_call(stack) : UNKNOWN_CALL},
                            carve_locals.count,
                            carve_edge_totals.different,
                            0,
                            carve_edge_totals.all,
                            false,
                            NULL};
    if (surveying) {
        watch_standard_input();
        function->calls++;
        frame->notable = is_new_site(site) || !(function->calls & (function->calls - 1));
    }
    return depth;
}

static void carve(struct frame *frame, int saved_errno)
{
    for (struct target **link = &functions[frame->call.function].targets; *link; link = &(*link)->next) {
        struct target *target = *link;
        if (target->call.stack != frame->call.stack || target->call.nth != frame->call.nth)
            continue;
        *link = target->next;
        uncarved_targets--;
        if (carve_journal_header()->journal_size > JOURNAL_BUDGET)
            return;
        carve_journal_begin(CARVE_RECORD_CONTEXT);
        carve_journal_word(target->number);
        carve_snapshot(&carve_symbols[frame->call.function], target->argument_count, saved_errno);
        carve_journal_end();
        target->mark = carve_edges_mark();
        frame->target = target;
        return;
    }
}

static bool is_wanted(const struct frame *frame)
{
    return functions[frame->call.function].targets || carve_peeks_want(frame->call.function);
}

void carve_entered(void)
{
    struct frame *frame = following ? &frames[depth] : NULL;
    if (!frame || !is_wanted(frame))
        return;
    int saved_errno = errno;
    following = false; /* a signal handler of the program must not start a second record */
    carve(frame, saved_errno);
    if (carve_peeks_want(frame->call.function))
        carve_peeks_take(frame->call);
    following = true;
    errno = saved_errno;
}

void carve_local(uint8_t *start, uint64_t size, uint32_t origin)
{
    if (!following)
        return;
    bool dynamic = origin == CARVE_LOCAL_DYNAMIC;
    /* A variable-length array in a loop comes back in the place of the last one. */
    while (dynamic && carve_locals.count > frames[depth].first_local &&
           carve_locals.items[carve_locals.count - 1].origin == CARVE_LOCAL_DYNAMIC &&
           carve_locals.items[carve_locals.count - 1].start < start + size)
        carve_objects_keep_locals(carve_locals.count - 1);
    /* Left as it is, the upper half of an old pointer in a struct's padding makes the int beside it look like one. */
    if (uncarved_targets && origin != CARVE_LOCAL_ARGUMENT && size <= LARGEST_SCRUBBED)
        carve_fill(start, 0, size);
    carve_objects_add_local(start, size, origin);
}

void carve_variadic(va_list *rest, uint32_t first_cell)
{
    if (!following)
        return;
    carve_variadic_add_areas(rest);
    if (is_wanted(&frames[depth]))
        carve_variadic_copy(rest, first_cell);
}

static void survey(const struct frame *frame, uint64_t found, enum carve_ending ending)
{
    uint64_t own = found - frame->found_below;
    if (frame->call.nth == UNKNOWN_CALL || (!own && functions[frame->call.function].noted++ >= MAX_PLAIN_CALLS))
        return;
    const uint64_t words[] = {frame->call.function,
                              frame->call.stack,
                              frame->call.nth,
                              frame->clock,
                              own,
                              frame->found_below,
                              carve_edge_totals.all - frame->clock,
                              ending,
                              carve_edge_totals.different};
    carve_journal_begin(CARVE_RECORD_CALL);
    for (size_t i = 0; i < CARVE_COUNT(words); i++)
        carve_journal_word(words[i]);
    carve_journal_end();
}

static void pop(enum carve_ending ending, uint64_t value)
{
    const struct frame *frame = &frames[depth--];
    uint64_t found = carve_edge_totals.different - frame->found_before;
    frames[depth].found_below += found;
    carve_objects_keep_locals(frame->first_local);
    if (surveying)
        watch_standard_input();
    if (surveying && (found || frame->notable))
        survey(frame, found, ending);
    if (frame->target) {
        carve_journal_begin(CARVE_RECORD_ENDED);
        carve_journal_word(frame->target->number);
        carve_journal_word(ending);
        carve_journal_word(value);
        carve_edges_write_since(frame->target->mark);
        carve_journal_end();
    }
}

/* After setjmp has returned, perhaps for the second time. */
void carve_resume(uint32_t frame)
{
    while (following && frame && depth > frame)
        pop(CARVE_JUMPED, 0);
}

void carve_leave(uint32_t frame, uint64_t result)
{
    carve_resume(frame);
    if (following && frame && depth == frame)
        pop(CARVE_RETURNED, result);
}

void carve_probes_end(enum carve_ending ending, int status)
{
    while (following && depth)
        pop(ending, (uint64_t)(int64_t)status);
}

static void in_child_process(void)
{
    following = false;
    carve_journal_claim(false);
}

void carve_probes_start(struct carve_bytes *wire)
{
    size_t count = uncarved_targets = carve_length(wire);
    struct target *targets = carve_reserve(count * sizeof *targets);
    functions = carve_reserve(carve_symbol_count * sizeof *functions);
    for (struct target *target = targets; target < targets + count; target++) {
        target->number = (uint64_t)(target - targets);
        target->call = carve_read_call(wire);
        target->argument_count = carve_word(wire);
        target->next = functions[target->call.function].targets;
        functions[target->call.function].targets = target;
    }
    bool looks = carve_peeks_load(wire) || count;
    surveying = carve_job->flags & CARVE_JOB_SURVEY;
    pthread_atfork(NULL, NULL, in_child_process);
    if (count)
        carve_edges_trace();
    if (looks)
        carve_objects_track_heap();
    if (looks || surveying) {
        frames = carve_reserve(MAX_FRAMES * sizeof *frames);
        carve_objects_track_locals();
        stacks = carve_reserve(STACK_CELLS * sizeof *stacks);
        sites = carve_reserve(SITE_BITS / 8);
        following = true;
    }
}
