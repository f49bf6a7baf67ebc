/* Notes, for each place that tests two computed values for equality, the first time that they were equal and the
 * first time that they were not. A place that only ever sees equal values on a valid input may check a checksum, and
 * its first failure on a changed input holds both the stored and the right one. */
#include "base/symbols.h"
#include "recorder/job.h"
#include "recorder/journal.h"

#define SITE_BITS ((size_t)1 << 17)
#define LONGEST_OPERAND 128
#define LARGEST_FRAME_WORDS 1024
#define SEARCHED_WORDS 12

static uint8_t noted[SITE_BITS / 8];

static bool is_wanted(uintptr_t pc)
{
    return carve_job->flags & (CARVE_JOB_COMPARE | CARVE_JOB_OPERANDS) && carve_is_program_code(pc);
}

/* A mutator wants each word of a table that one place compares with. */
static bool is_first(uintptr_t pc, bool equal, struct carve_bytes left, struct carve_bytes right)
{
    uint64_t key = 2 * (pc - carve_image_base()) + equal;
    if (carve_job->flags & CARVE_JOB_OPERANDS)
        key += 3 * carve_hash(left.data, carve_min(left.size, 8)) + carve_hash(right.data, carve_min(right.size, 8));
    size_t bit = carve_mix(key) % SITE_BITS;
    bool first = !(noted[bit / 8] >> bit % 8 & 1);
    noted[bit / 8] |= (uint8_t)(1 << bit % 8);
    return first;
}

static void note(uintptr_t pc, bool equal, bool numbers, struct carve_bytes left, struct carve_bytes right)
{
    if (!is_first(pc, equal, left, right))
        return;
    carve_journal_begin(CARVE_RECORD_COMPARED);
    carve_journal_word(pc - carve_image_base());
    carve_journal_word(equal);
    carve_journal_word(numbers);
    carve_journal_string(left.data, carve_min(left.size, LONGEST_OPERAND));
    carve_journal_string(right.data, carve_min(right.size, LONGEST_OPERAND));
    carve_journal_end();
}

void carve_compare(uint64_t left, uint64_t right)
{
    uintptr_t pc = (uintptr_t)__builtin_return_address(0);
    if (carve_job->flags & CARVE_JOB_COMPARE && is_wanted(pc))
        note(pc, left == right, true, (struct carve_bytes){(uint8_t *)&left, 8},
             (struct carve_bytes){(uint8_t *)&right, 8});
}

/* ASan calls the hook from a helper of its memcmp, so the `pc` that it passes is its own. That memcmp keeps no frame
 * pointer, but the program's return address is among the first words above the helper's frame. */
static uintptr_t caller_of_memcmp(uintptr_t pc, const uintptr_t *frame)
{
    const uintptr_t *helper = *(const uintptr_t *const *)frame;
    if (helper <= frame || helper - frame > LARGEST_FRAME_WORDS)
        return pc;
    for (size_t i = 1; i <= SEARCHED_WORDS && !carve_is_program_code(pc); i++)
        pc = helper[i];
    return pc;
}

void __sanitizer_weak_hook_memcmp(void *pc, const void *left, const void *right, size_t size, int result)
{
    if (!(carve_job->flags & (CARVE_JOB_COMPARE | CARVE_JOB_OPERANDS)))
        return;
    uintptr_t site = caller_of_memcmp((uintptr_t)pc, __builtin_frame_address(0));
    if (is_wanted(site))
        note(site, !result, false, (struct carve_bytes){left, size}, (struct carve_bytes){right, size});
}

static struct carve_bytes text(const char *start, size_t limit)
{
    size_t size = 0;
    while (size < carve_min(limit, LONGEST_OPERAND) && start[size])
        size++;
    return (struct carve_bytes){(const uint8_t *)start, size};
}

void __sanitizer_weak_hook_strncmp(void *pc, const char *left, const char *right, size_t limit, int result)
{
    if (is_wanted((uintptr_t)pc))
        note((uintptr_t)pc, !result, false, text(left, limit), text(right, limit));
}

void __sanitizer_weak_hook_strncasecmp(void *pc, const char *left, const char *right, size_t limit, int result)
{
    __sanitizer_weak_hook_strncmp(pc, left, right, limit, result);
}

void __sanitizer_weak_hook_strcmp(void *pc, const char *left, const char *right, int result)
{
    __sanitizer_weak_hook_strncmp(pc, left, right, LONGEST_OPERAND, result);
}

void __sanitizer_weak_hook_strcasecmp(void *pc, const char *left, const char *right, int result)
{
    __sanitizer_weak_hook_strncmp(pc, left, right, LONGEST_OPERAND, result);
}
