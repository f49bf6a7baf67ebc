#include "recorder/probes.h"

#include <errno.h>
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

struct carve_frame {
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

/* A signal handler of the program must not start a second record. */
static __thread bool is_recording __attribute__((tls_model("initial-exec")));
static struct function *functions;
static size_t uncarved_targets;
static bool following, surveying, tracing, is_later_image;
/* In shared memory, so that no two calls of a run have the same name. */
static struct {
    uint32_t tag, calls;
} * stacks;
static uint8_t *sites;
static const uint64_t *thread_count;

static bool is_alone(void)
{
    return *thread_count == 1;
}

/* Null if its frames are not followed now. */
static inline struct carve_thread *followed_thread(void)
{
    return following && !is_recording ? carve_thread() : NULL;
}

static uint64_t count_call(uint64_t stack)
{
    uint32_t tag = (uint32_t)(stack >> 32) | 1;
    for (size_t step = 0; step < STACK_PROBES; step++) {
        __typeof__(stacks) cell = &stacks[(stack + step) % STACK_CELLS];
        uint32_t found = cell->tag;
        if (!found)
            __atomic_compare_exchange_n(&cell->tag, &found, tag, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
        if (!found || found == tag)
            return is_alone() ? cell->calls++ : __atomic_fetch_add(&cell->calls, 1, __ATOMIC_RELAXED);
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
    struct carve_thread *thread = followed_thread();
    if (!thread || thread->depth + 1 == MAX_FRAMES)
        return 0;
    size_t number = (size_t)(symbol - carve_symbols);
    struct function *function = &functions[number];
    /* A callback's caller is in a library, at an address that differs from process to process. */
    uint64_t site = carve_mix((carve_is_program_code(caller) ? caller - carve_image_base() : 0) << 24 ^ number);
    uint64_t stack = carve_mix(thread->frames[thread->depth].call.stack * 31 + site);
    bool counted = surveying || function->targets || carve_peeks_want(number);
    struct carve_frame *frame = &thread->frames[++thread->depth];
    *frame = (struct carve_frame){.call = {number, stack, counted ? count_call(stack) : UNKNOWN_CALL},
                                  .first_local = thread->local_count,
                                  .found_before = thread->different,
                                  .clock = thread->clock};
    if (surveying) {
        watch_standard_input();
        function->calls++;
        frame->notable = is_new_site(site) || !(function->calls & (function->calls - 1));
    }
    return thread->depth;
}

static void carve(struct carve_frame *frame, int saved_errno)
{
    for (struct target **link = &functions[frame->call.function].targets; *link; link = &(*link)->next) {
        struct target *target = *link;
        if (target->call.stack != frame->call.stack || target->call.nth != frame->call.nth)
            continue;
        *link = target->next;
        uncarved_targets--;
        if (carve_journal_header()->journal_size > JOURNAL_BUDGET)
            return;
        carve_threads_hold_others();
        carve_journal_begin(CARVE_RECORD_CONTEXT);
        carve_journal_word(target->number);
        carve_snapshot(&carve_symbols[frame->call.function], target->argument_count, saved_errno);
        carve_journal_end();
        carve_threads_release();
        target->mark = carve_edges_mark();
        frame->target = target;
        return;
    }
}

static bool is_wanted(const struct carve_frame *frame)
{
    return functions[frame->call.function].targets || carve_peeks_want(frame->call.function);
}

void carve_entered(void)
{
    struct carve_thread *thread = followed_thread();
    struct carve_frame *frame = thread ? &thread->frames[thread->depth] : NULL;
    if (!frame || !is_wanted(frame))
        return;
    int saved_errno = errno;
    is_recording = true;
    carve_journal_lock();
    carve(frame, saved_errno);
    if (carve_peeks_want(frame->call.function))
        carve_peeks_take(frame->call);
    carve_journal_unlock();
    is_recording = false;
    errno = saved_errno;
}

void carve_local(uint8_t *start, uint64_t size, uint32_t origin)
{
    struct carve_thread *thread = followed_thread();
    if (!thread)
        return;
    /* A variable-length array in a loop comes back in the place of the last one. */
    while (origin == CARVE_LOCAL_DYNAMIC && thread->local_count > thread->frames[thread->depth].first_local &&
           thread->locals[thread->local_count - 1].origin == CARVE_LOCAL_DYNAMIC &&
           thread->locals[thread->local_count - 1].start < start + size)
        thread->local_count--;
    /* Left as it is, the upper half of an old pointer in a struct's padding makes the int beside it look like one. */
    if (uncarved_targets && origin != CARVE_LOCAL_ARGUMENT && size <= LARGEST_SCRUBBED)
        carve_fill(start, 0, size);
    carve_objects_add_local(start, size, origin);
}

void carve_variadic(va_list *rest, uint32_t first_cell)
{
    const struct carve_thread *thread = followed_thread();
    if (!thread)
        return;
    carve_variadic_add_areas(rest);
    if (is_wanted(&thread->frames[thread->depth]))
        carve_variadic_copy(rest, first_cell);
}

static void survey(const struct carve_thread *thread, const struct carve_frame *frame, uint64_t found,
                   enum carve_ending ending)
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
                              thread->clock - frame->clock,
                              ending,
                              carve_journal_header()->edges_seen};
    carve_journal_begin(CARVE_RECORD_CALL);
    for (size_t i = 0; i < CARVE_COUNT(words); i++)
        carve_journal_word(words[i]);
    carve_journal_end();
}

static inline void tell_end(const struct carve_thread *thread, struct carve_frame *frame, enum carve_ending ending,
                            uint64_t value)
{
    uint64_t found = thread->different - frame->found_before;
    frame[-1].found_below += found;
    if (surveying)
        watch_standard_input();
    if (surveying && (found || frame->notable))
        survey(thread, frame, found, ending);
    if (frame->target) {
        carve_journal_begin(CARVE_RECORD_ENDED);
        carve_journal_word(frame->target->number);
        carve_journal_word(ending);
        carve_journal_word(value);
        carve_edges_write_since(thread, frame->target->mark);
        carve_journal_end();
    }
}

static void pop(struct carve_thread *thread, enum carve_ending ending, uint64_t value)
{
    struct carve_frame *frame = &thread->frames[thread->depth--];
    thread->local_count = frame->first_local;
    if (thread->silent > thread->depth)
        thread->silent = thread->depth;
    else
        tell_end(thread, frame, ending, value);
}

/* After setjmp has returned, perhaps for the second time, and where an exception lands. */
void carve_resume(uint32_t frame)
{
    struct carve_thread *thread = frame ? followed_thread() : NULL;
    while (thread && thread->depth > frame)
        pop(thread, CARVE_JUMPED, 0);
}

void carve_leave(uint32_t frame, uint64_t result)
{
    struct carve_thread *thread = frame ? followed_thread() : NULL;
    if (thread && thread->depth > frame)
        carve_resume(frame);
    if (thread && thread->depth == frame)
        pop(thread, CARVE_RETURNED, result);
}

/* These two go around a function of the C++ library that has stack objects but no frame. */
uint64_t carve_mark(void)
{
    const struct carve_thread *thread = followed_thread();
    return thread ? (uint64_t)thread->local_count << 32 | thread->depth : 0;
}

void carve_release(uint64_t mark)
{
    struct carve_thread *thread = followed_thread();
    carve_resume((uint32_t)mark);
    if (thread && thread->local_count > mark >> 32)
        thread->local_count = mark >> 32;
}

void carve_probes_end(enum carve_ending ending, int status)
{
    for (struct carve_thread *thread = carve_this_thread; thread && !is_recording && thread->depth;)
        pop(thread, ending, (uint64_t)(int64_t)status);
}

void carve_probes_end_others(void)
{
    if (!following || is_recording)
        return;
    carve_journal_lock();
    carve_threads_hold_others();
    for (struct carve_thread *thread = carve_threads_first(); thread; thread = thread->next) {
        uint32_t depth = thread == carve_this_thread ? 0 : thread->depth, silent = thread->silent;
        thread->silent = (uint32_t)carve_max(depth, silent);
        for (; depth > silent; depth--)
            tell_end(thread, &thread->frames[depth], CARVE_EXITED, 0);
    }
    carve_threads_release();
    carve_journal_unlock();
}

static void prepare_thread(struct carve_thread *thread)
{
    if (tracing)
        carve_edges_trace(thread);
    if (following) {
        thread->frames = carve_reserve(MAX_FRAMES * sizeof *thread->frames);
        /* Its calls need other names than those before the program started itself again. */
        thread->frames[0].call.stack = is_later_image;
        carve_objects_track_locals(thread);
    }
}

static void end_thread(void)
{
    carve_probes_end(CARVE_EXITED, 0);
}

static void follow_threads(void)
{
    thread_count = &carve_journal_header()->threads;
    carve_threads_start((struct carve_thread_hooks){prepare_thread, end_thread}, carve_job->max_edges);
}

void carve_probes_trace_edges(void)
{
    tracing = true;
    follow_threads();
}

bool carve_probes_follow_frames(void)
{
    return following;
}

bool carve_probes_start(struct carve_bytes *wire)
{
    is_later_image = carve_journal_header()->threads;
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
    tracing = count;
    following = looks || surveying;
    if (looks)
        carve_objects_track_heap();
    if (following) {
        stacks = carve_reserve_shared(STACK_CELLS * sizeof *stacks);
        sites = carve_reserve(SITE_BITS / 8);
    }
    follow_threads();
    return surveying || tracing;
}
