#include "recorder/fallible.h"

#include "base/symbols.h"
#include "recorder/job.h"
#include "recorder/journal.h"

#define FRAMES 8
/* To find so many different ones in a recursion. */
#define WALKED_FRAMES 48
#define OWN_FRAMES 6
#define STACKS 16384
/* The second call of a stack meets what the first has left, such as a list that is to grow. */
#define NOTED_CALLS 2

/* The runtime and the program have frame pointers. The walk ends in any other code. */
static size_t find_callers(uint64_t *callers)
{
    extern const char etext[];
    const uintptr_t *frame = __builtin_frame_address(0);
    for (size_t skipped = 0; !carve_is_program_code(frame[1]); frame = (const uintptr_t *)frame[0])
        if (++skipped > OWN_FRAMES || frame[1] < carve_image_base() || frame[1] > (uintptr_t)etext)
            return 0;
    size_t count = 0;
    for (size_t depth = 0; depth < WALKED_FRAMES && count < FRAMES && carve_is_program_code(frame[1]); depth++) {
        size_t same = 0;
        for (callers[count] = frame[1] - 1 - carve_image_base(); callers[same] != callers[count];)
            same++;
        count += same == count;
        if (frame[0] <= (uintptr_t)frame)
            break;
        frame = (const uintptr_t *)frame[0];
    }
    return count;
}

/* Counts from one. Zero if the table is full. */
static uint64_t count_call(uint64_t stack)
{
    static struct {
        uint64_t stack, calls;
    } seen[STACKS];
    for (size_t tries = 0; tries < STACKS / 64; tries++) {
        size_t slot = (stack + tries) % STACKS;
        uint64_t found = __sync_val_compare_and_swap(&seen[slot].stack, 0, stack);
        if (!found || found == stack)
            return __atomic_add_fetch(&seen[slot].calls, 1, __ATOMIC_RELAXED);
    }
    return 0;
}

bool carve_fallible_fails(const char *name)
{
    uint64_t callers[FRAMES];
    size_t count = carve_job->flags & CARVE_JOB_FALLIBLE || carve_job->failing_call ? find_callers(callers) : 0;
    if (!count)
        return false;
    uint64_t stack = 1;
    for (size_t i = 0; i < count; i++)
        stack = carve_mix(stack + callers[i]);
    uint64_t nth = count_call(stack), id = stack + nth;
    if (!nth || nth > NOTED_CALLS)
        return false;
    if (carve_job->flags & CARVE_JOB_FALLIBLE) {
        carve_journal_begin(CARVE_RECORD_FALLIBLE);
        carve_journal_word(id);
        carve_journal_text(name);
        carve_journal_word(nth);
        carve_journal_string(callers, count * sizeof *callers);
        carve_journal_end();
    }
    return id == carve_job->failing_call;
}
