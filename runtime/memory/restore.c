#include "memory/restore.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Copying this much takes about as long as the rest of a reset. */
#define COPIED_WHOLE_BYTES ((size_t)32 << 10)
/* A fault and two mprotect calls cost about as much as comparing a page this often. */
#define IDLE_RESETS 64
#define MAX_RANGES ((size_t)1 << 20)

struct range {
    uint8_t *start, *saved;
    size_t size;
    uint8_t *writable; /* a flag for each page, in a protected range */
};

struct hot_page {
    struct range *range;
    size_t offset;
    unsigned idle;
};

static struct range *added, *copied, *protected;
static size_t added_count, copied_count, protected_count, hot_count, page;
static struct hot_page *hot;

void carve_restore_add(void *start, size_t size)
{
    if (!added)
        added = carve_reserve(MAX_RANGES * sizeof *added);
    if (added_count == MAX_RANGES)
        carve_die("the context has too many globals");
    if (size)
        added[added_count++] = (struct range){.start = start, .size = size};
}

static void keep(struct range *list, size_t *count, uint8_t *start, uint8_t *end)
{
    size_t size = (size_t)(end - start);
    if (size)
        list[(*count)++] = (struct range){start, carve_copy(carve_reserve(size), start, size), size, NULL};
}

void carve_restore_arm(void)
{
    size_t pages = 0;
    page = (size_t)sysconf(_SC_PAGESIZE);
    copied = carve_reserve(2 * added_count * sizeof *copied);
    protected = carve_reserve(added_count * sizeof *protected);
    for (const struct range *range = added; range < added + added_count; range++) {
        uint8_t *end = range->start + range->size, *first = (uint8_t *)carve_round_up((uintptr_t)range->start, page);
        uint8_t *last = end - (uintptr_t)end % page;
        if (range->size <= COPIED_WHOLE_BYTES || first >= last) {
            keep(copied, &copied_count, range->start, end);
            continue;
        }
        keep(copied, &copied_count, range->start, first);
        keep(copied, &copied_count, last, end);
        size_t size = (size_t)(last - first);
        /* A page's copy is taken at its first fault, so untouched pages cost no memory. */
        protected[protected_count++] = (struct range){first, carve_reserve(size), size, carve_reserve(size / page)};
        pages += size / page;
    }
    hot = carve_reserve(pages * sizeof *hot);
    for (size_t i = 0; i < protected_count; i++)
        mprotect(protected[i].start, protected[i].size, PROT_READ);
}

static void open_page(struct range *range, size_t offset)
{
    carve_copy(range->saved + offset, range->start + offset, page);
    range->writable[offset / page] = 1;
    hot[hot_count++] = (struct hot_page){range, offset, 0};
    if (mprotect(range->start + offset, page, PROT_READ | PROT_WRITE))
        carve_die("the call writes to more scattered pages than vm.max_map_count allows");
}

bool carve_restore_fault(void *address)
{
    for (struct range *range = protected; range < protected + protected_count; range++) {
        size_t offset = ((uintptr_t)address - (uintptr_t)range->start) & ~(page - 1);
        if (offset < range->size && !range->writable[offset / page]) {
            open_page(range, offset);
            return true;
        }
    }
    return false;
}

void carve_restore_expect_write(void *start, size_t size)
{
    uintptr_t from = (uintptr_t)start, to = from + carve_min(size, ~from);
    for (struct range *range = protected; range < protected + protected_count; range++) {
        uintptr_t base = (uintptr_t)range->start;
        for (uintptr_t at = carve_max(from, base) & ~(page - 1); at < carve_min(to, base + range->size); at += page)
            if (!range->writable[(at - base) / page])
                open_page(range, at - base);
    }
}

static void copy_back(const struct range *range)
{
    if (range->size == 8)
        __builtin_memcpy(range->start, range->saved, 8);
    else if (range->size == 4)
        __builtin_memcpy(range->start, range->saved, 4);
    else
        carve_copy(range->start, range->saved, range->size);
}

void carve_restore(void)
{
    for (size_t i = 0; i < copied_count; i++)
        copy_back(&copied[i]);
    for (size_t i = hot_count; i--;) {
        struct hot_page *entry = &hot[i];
        uint8_t *live = entry->range->start + entry->offset, *saved = entry->range->saved + entry->offset;
        if (carve_differs(live, saved, page)) {
            carve_copy(live, saved, page);
            entry->idle = 0;
        } else if (++entry->idle == IDLE_RESETS) {
            mprotect(live, page, PROT_READ);
            entry->range->writable[entry->offset / page] = 0;
            *entry = hot[--hot_count];
        }
    }
}
