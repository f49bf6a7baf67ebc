#include "memory/poison.h"

#include "base/sanitizer.h"
#include "base/shadow.h"
#include "call/fuel.h"
#include "call/state.h"
#include "memory/context.h"
#include "memory/heap.h"

/* An input that needs more has poisoned gigabytes, and ends as too big. */
#define LOG_BYTES ((size_t)256 << 20)

/* In the log, it follows the shadow bytes that it has saved. */
struct change {
    uint8_t *shadow;
    uint32_t size;
    bool saved; /* if not, the memory is gone after the call, and its shadow is cleared for the next owner */
};

extern uint8_t _end[] __attribute__((visibility("hidden")));

static bool is_used;
static void (*watcher)(uintptr_t start, size_t size, bool yielding);
static const struct carve_poison_record *records;
static size_t record_count;
/* The first stretch of each object that has one, and the variables that are thread-local or a library's. */
static size_t *firsts, first_count, *outside, outside_count;
static uint8_t *changes;
static size_t logged;
static uintptr_t image_start;

static void mark(const uint8_t *start, size_t size, uint8_t value)
{
    uintptr_t from = (uintptr_t)start, to = from + size;
    for (uintptr_t granule = from & ~(uintptr_t)7; granule < to; granule += 8) {
        if (granule >= from && to - granule >= 16) {
            size_t whole = (to - granule - 8) & ~(size_t)7;
            carve_poison((const void *)granule, whole, value);
            granule += whole;
        }
        uint8_t *shadow = carve_shadow_of((const void *)granule);
        size_t addressable = *shadow == 0 ? 8 : *shadow < 8 ? *shadow : 0;
        if (addressable && granule + addressable <= to)
            *shadow = granule < from ? (uint8_t)carve_min(addressable, from - granule) : value;
    }
}

static void mark_object(const struct carve_poison_record *first)
{
    const struct carve_poison_record *record = first;
    for (; record < records + record_count && record->object == first->object; record++)
        mark(carve_context_at(record->object, record->offset, record->size), record->size, (uint8_t)record->value);
}

static bool is_in_image(uintptr_t address)
{
    return address >= image_start && address < (uintptr_t)_end;
}

void carve_poison_load(struct carve_bytes *resources)
{
    const struct carve_context *context = carve_context;
    struct carve_bytes table = resources->size ? carve_string(resources) : *resources;
    if (!carve_shadow_offset)
        return;
    image_start = carve_image_base();
    changes = carve_reserve(LOG_BYTES);
    outside = carve_reserve(context->object_count * sizeof *outside);
    for (size_t i = 0; i < context->object_count; i++) {
        bool variable = context->objects[i].kind == CARVE_VARIABLE || context->objects[i].kind == CARVE_OMITTED;
        if (variable && !is_in_image((uintptr_t)context->addresses[i]))
            outside[outside_count++] = i;
    }
    records = (const struct carve_poison_record *)table.data;
    record_count = table.size / sizeof *records;
    firsts = carve_reserve(context->object_count * sizeof *firsts);
    for (size_t i = 0; i < record_count; i++) {
        if (records[i].object >= context->object_count || (i && records[i].object < records[i - 1].object))
            carve_die(CARVE_DAMAGED);
        if (!i || records[i].object != records[i - 1].object)
            mark_object(&records[firsts[first_count++] = i]);
    }
}

const struct carve_poison_record *carve_poison_of(size_t object, size_t *count)
{
    *count = 0;
    for (size_t i = 0; i < first_count; i++)
        if (records[firsts[i]].object == object) {
            *count = (i + 1 < first_count ? firsts[i + 1] : record_count) - firsts[i];
            return &records[firsts[i]];
        }
    return NULL;
}

/* Not so a stack frame, a mapping or a block of ASan's allocator. */
static bool outlives_call(uintptr_t address)
{
    for (size_t i = 0; i < outside_count; i++)
        if (address - (uintptr_t)carve_context->addresses[outside[i]] < carve_context->objects[outside[i]].size)
            return true;
    return is_in_image(address) || carve_heap_holds((const void *)address);
}

static void log_change(uintptr_t start, size_t size)
{
    if (!size || !changes)
        return;
    struct change change = {carve_shadow_of((const void *)start), 0, outlives_call(start)};
    size_t granules = size / 8 + (start % 8 + size % 8 + 7) / 8, room = change.saved ? carve_round_up(granules, 8) : 0;
    if (granules > LOG_BYTES || logged + room + sizeof change > LOG_BYTES) {
        if (carve_calling)
            carve_escape_from(CARVE_TOO_BIG, 0);
        return;
    }
    change.size = (uint32_t)granules;
    /* A wild address faults here, in the call, and not in the reset. */
    (void)*(volatile uint8_t *)change.shadow, (void)*(volatile uint8_t *)(change.shadow + granules - 1);
    if (change.saved)
        carve_copy(changes + logged, change.shadow, granules);
    *(struct change *)(changes + logged + room) = change;
    logged += room + sizeof change;
}

void carve_poison_mark(const uint8_t *start, size_t size, uint8_t value)
{
    log_change((uintptr_t)start, size);
    if (size)
        mark(start, size, value);
}

void carve_poison_clear(const uint8_t *start, size_t size)
{
    void (*unpoison)(const void *, size_t) = CARVE_OPTIONAL(__asan_unpoison_memory_region);
    log_change((uintptr_t)start, size);
    if (unpoison)
        unpoison(start, size);
}

void carve_poison_undo(void)
{
    while (logged) {
        logged -= sizeof(struct change);
        const struct change *change = (const struct change *)(changes + logged);
        if (change->saved) {
            logged -= carve_round_up(change->size, 8);
            carve_copy(change->shadow, changes + logged, change->size);
        } else {
            carve_fill(change->shadow, 0, change->size);
        }
    }
}

void carve_poison_renew(void)
{
    for (size_t i = 0; i < first_count; i++) {
        const struct carve_poison_record *first = &records[firsts[i]];
        uintptr_t start = (uintptr_t)carve_context->addresses[first->object] + first->offset;
        uint8_t shadow = *carve_shadow_of((const void *)start);
        if (shadow == 0 || (shadow < 8 && shadow > start % 8))
            mark_object(first);
    }
}

void carve_poison_share_with(void (*yield)(uintptr_t start, size_t size, bool yielding))
{
    watcher = yield;
}

void carve_poison_yield(const void *start, const void *end, bool yielding)
{
    if (watcher)
        watcher((uintptr_t)start, (uintptr_t)end - (uintptr_t)start, yielding);
}

bool carve_poison_is_used(void)
{
    return is_used;
}

void carve_poison_expect_change(const void *start, const void *end)
{
    is_used = true;
    if (carve_calling) {
        size_t size = (uintptr_t)end - (uintptr_t)start;
        carve_spend(size / 512);
        log_change((uintptr_t)start, size);
    }
    carve_poison_yield(start, end, true);
}
