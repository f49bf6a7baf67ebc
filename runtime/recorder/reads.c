#include "recorder/reads.h"

#include <stdlib.h>

#include "base/shadow.h"
#include "call/state.h"
#include "memory/context.h"
#include "memory/poison.h"
#include "recorder/journal.h"

enum state { UNTOUCHED, READ, WRITTEN };
/* A call that reads more stretches than this has its slots among the first. */
#define MAX_STRETCHES 20000
/* Added to a shadow byte below eight. ASan has no use for these eight values, and takes them for poison. */
#define WATCHED 0xe0

struct watched {
    uintptr_t start;
    size_t size, object;
    uint8_t *states;
    uint8_t *repeats; /* for each granule */
    bool touched;
};

static struct watched *watched;
static size_t count;

static int by_start(const void *left, const void *right)
{
    uintptr_t a = ((const struct watched *)left)->start, b = ((const struct watched *)right)->start;
    return (a > b) - (a < b);
}

static bool is_watched(uint8_t shadow)
{
    return (shadow & ~7) == WATCHED;
}

/* The last that starts at or before the address, or else the first. */
static struct watched *nearest_to(uintptr_t address)
{
    size_t low = 0;
    for (size_t high = count; high - low > 1;)
        *(watched[(low + high) / 2].start <= address ? &low : &high) = (low + high) / 2;
    return &watched[low];
}

/* ASan also looks at the granules next to a container's change. */
static void yield(uintptr_t start, size_t size, bool yielding)
{
    uintptr_t low = start - carve_min(start, 8), high = start + size + 8;
    for (const struct watched *entry = nearest_to(low); entry < watched + count && entry->start < high; entry++) {
        uintptr_t from = carve_max(low, entry->start), to = carve_min(high, entry->start + entry->size);
        uint8_t *last = carve_shadow_of((const void *)(to - 1));
        for (uint8_t *shadow = carve_shadow_of((const void *)from); from < to && shadow <= last; shadow++)
            *shadow ^= (yielding ? is_watched(*shadow) : *shadow < 8) ? WATCHED : 0;
    }
}

void carve_reads_watch(void)
{
    const struct carve_context *context = carve_context;
    watched = carve_reserve(context->object_count * sizeof *watched);
    for (size_t i = 0; i < context->object_count; i++) {
        const struct carve_object_record *object = &context->objects[i];
        uintptr_t start = (uintptr_t)context->addresses[i];
        if (object->kind < CARVE_HEAP || object->kind > CARVE_VARIABLE || !object->size)
            continue;
        watched[count++] = (struct watched){
            start, object->size, i, carve_reserve(object->size), carve_reserve(object->size / 8 + 1), false};
    }
    qsort(watched, count, sizeof *watched, by_start);
    yield(0, SIZE_MAX / 2, false);
    carve_poison_share_with(yield);
}

static struct watched *holder_of(uintptr_t address)
{
    struct watched *nearest = nearest_to(address);
    return count && address - nearest->start < nearest->size ? nearest : NULL;
}

static bool has_programs_poison(uintptr_t start, uintptr_t end)
{
    for (uintptr_t granule = start & ~(uintptr_t)7; granule < end; granule += 8) {
        uint8_t shadow = *carve_shadow_of((const void *)granule);
        if (is_watched(shadow) ? shadow != WATCHED && granule + shadow % 8 < end
                               : shadow == CARVE_USER_POISON || shadow == CARVE_CONTAINER_POISON)
            return true;
    }
    return false;
}

/* A watched access takes many times as long as another, so a granule in a hot loop is let go once nothing is left to
 * learn of it. Not sooner, since ASan tells only roughly of a long access that is watched in part. */
static void note_repeat(struct watched *holder, size_t offset)
{
    size_t first = offset - offset % 8;
    if (++holder->repeats[offset / 8] || holder->start % 8)
        return;
    for (size_t at = first; at < carve_min(first + 8, holder->size); at++)
        if (holder->states[at] == UNTOUCHED)
            return;
    *carve_shadow_of((const void *)(holder->start + first)) ^= WATCHED;
}

bool carve_reads_note(uintptr_t address, size_t size, bool write)
{
    /* An access that is not aligned may start in a granule that has been let go. */
    for (size_t step; !*carve_shadow_of((void *)address) && size > (step = 8 - address % 8); size -= step)
        address += step;
    if (!is_watched(*carve_shadow_of((void *)address)))
        return false;
    struct watched *holder = holder_of(address);
    if (!holder || !carve_calling)
        return true;
    holder->touched = true;
    size_t start = address - holder->start, end = start + carve_min(size, holder->size - start);
    for (size_t at = start; at < end; at++)
        if (holder->states[at] == UNTOUCHED)
            holder->states[at] = write ? WRITTEN : READ;
    bool is_allowed = !has_programs_poison(address, holder->start + end);
    note_repeat(holder, start);
    return is_allowed;
}

void carve_reads_note_text(const char *text)
{
    const struct watched *holder = holder_of((uintptr_t)text);
    size_t size = 0;
    while (holder && (uintptr_t)text + size < holder->start + holder->size && text[size++])
        continue;
    if (holder)
        carve_reads_note((uintptr_t)text, size, false);
}

static void write_stretch(size_t object, size_t start, size_t end)
{
    carve_journal_word(object);
    carve_journal_word(start);
    carve_journal_word(end);
}

void carve_reads_write(void)
{
    size_t stretches = 0;
    carve_journal_begin(CARVE_RECORD_READS);
    for (const struct watched *entry = watched; entry < watched + count; entry++) {
        if (!entry->touched)
            continue;
        write_stretch(entry->object, 0, 0);
        for (size_t start = 0, end; start < entry->size && stretches < MAX_STRETCHES; start = end + 1) {
            for (end = start; end < entry->size && entry->states[end] == READ;)
                end++;
            if (end > start) {
                write_stretch(entry->object, start, end);
                stretches++;
            }
        }
    }
    carve_journal_end();
}
