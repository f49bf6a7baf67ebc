/* Lets the fork server run the fuzz variant, for runs that need no probes. Its code counts edges in line, so the
 * counters that carve-bridge reads are mapped over the program's own. Its comparisons go to the journal, if
 * the job asks for them. */
#include "base/symbols.h"
#include "engines/comparisons.h"
#include "engines/engine.h"
#include "recorder/edges.h"
#include "recorder/job.h"
#include "recorder/journal.h"
#include "server/launch.h"

#define SITES 16384
#define NOTES_PER_SITE 48
#define MOST_NOTES 30000

uint8_t carve_traced_classes;
_Alignas(64) uint8_t carve_table_cells[CARVE_TABLE_CELLS];
bool carve_counts_in_line = true;

/* Linked after the program, this gives its counters pages of their own. The number is CARVE_LARGEST_PAGE. */
__asm__(".pushsection carve_edges, \"aw\"\n"
        ".balign 65536\n"
        ".popsection");

static void choose_comparisons(void)
{
    carve_traced_classes = carve_job->flags & CARVE_JOB_OPERANDS ? CARVE_ALL_CLASSES : 0;
}

__attribute__((constructor)) static void attach(void)
{
    carve_launch_with(choose_comparisons);
}

static void note(const void *caller, uint64_t left, uint64_t right, uint64_t size, bool is_constant,
                 struct carve_bytes cases)
{
    static uint8_t noted[SITES];
    static size_t notes;
    uintptr_t place = (uintptr_t)caller - (uintptr_t)__start_carve_code;
    uint8_t *count = &noted[carve_mix(place) % SITES];
    if (!carve_traced_classes || *count >= NOTES_PER_SITE || notes++ >= MOST_NOTES)
        return;
    ++*count;
    const uint64_t words[] = {place, left, right, size, is_constant};
    carve_journal_begin(CARVE_RECORD_OPERANDS);
    for (size_t i = 0; i < CARVE_COUNT(words); i++)
        carve_journal_word(words[i]);
    carve_journal_string(cases.data, cases.size);
    carve_journal_end();
}

#define HOOK(name, type, is_constant)                                                                                  \
    void __sanitizer_cov_trace_##name(type left, type right)                                                           \
    {                                                                                                                  \
        note(__builtin_return_address(0), left, right, sizeof left, is_constant, (struct carve_bytes){0});             \
    }
#define HOOKS(bytes, type) HOOK(cmp##bytes, type, false) HOOK(const_cmp##bytes, type, true)
HOOKS(1, uint8_t)
HOOKS(2, uint16_t)
HOOKS(4, uint32_t)
HOOKS(8, uint64_t)

/* The list starts with the count of the cases, and their width in bits. */
void __sanitizer_cov_trace_switch(uint64_t value, const uint64_t *list)
{
    note(__builtin_return_address(0), value, value, (list[1] + 7) / 8, true,
         (struct carve_bytes){(const uint8_t *)(list + 2), list[0] * sizeof *list});
}
