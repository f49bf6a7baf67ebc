#include "interceptors/mappings.h"

#include <stdarg.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/observe.h"
#include "base/shadow.h"
#include "call/outcome.h"
#include "call/state.h"
#include "memory/heap.h"

#define MAX_MAPPINGS 1024
/* To map a file, fault in its page and unmap it takes longer than many calls. So a small read-only mapping is kept for
 * the next input, whose bytes it shows. It is poisoned for as long as the program does not have it. */
#define MOST_KEPT 4
#define LARGEST_KEPT ((size_t)256 << 10)

struct mapping {
    uint8_t *address;
    size_t size;
};

struct kept {
    struct mapping mapping;
    dev_t device;
    ino_t inode;
    int flags;
    bool is_lent;
};

static struct mapping mappings[MAX_MAPPINGS];
static struct kept kept[MOST_KEPT];
static size_t mapping_count, evictions;

void carve_mappings_reset(void)
{
    for (; mapping_count; mapping_count--) {
        struct mapping *mapping = &mappings[mapping_count - 1];
        munmap(mapping->address, mapping->size);
    }
    for (struct kept *entry = kept; entry < kept + MOST_KEPT; entry++) {
        if (entry->is_lent)
            carve_poison(entry->mapping.address, entry->mapping.size, CARVE_USER_POISON);
        entry->is_lent = false;
    }
}

static size_t in_pages(size_t size)
{
    return carve_round_up(size, (size_t)getpagesize());
}

static struct kept *kept_at(const void *address)
{
    for (struct kept *entry = kept; entry < kept + MOST_KEPT; entry++)
        if ((uintptr_t)address - (uintptr_t)entry->mapping.address < entry->mapping.size)
            return entry;
    return NULL;
}

/* Null if there is none for this file, and no room for one. */
static struct kept *keep(size_t size, int flags, int fd)
{
    struct stat status;
    if (fstat(fd, &status) || !S_ISREG(status.st_mode))
        return NULL;
    for (struct kept *entry = kept; entry < kept + MOST_KEPT; entry++)
        if (!entry->is_lent && entry->mapping.size == size && entry->flags == flags && entry->inode == status.st_ino &&
            entry->device == status.st_dev)
            return entry;
    struct kept *oldest = &kept[evictions++ % MOST_KEPT];
    void *address = oldest->is_lent ? MAP_FAILED : mmap(NULL, size, PROT_READ, flags, fd, 0);
    if (address == MAP_FAILED)
        return NULL;
    if (oldest->mapping.size) {
        carve_unpoison(oldest->mapping.address, oldest->mapping.size);
        munmap(oldest->mapping.address, oldest->mapping.size);
    }
    *oldest = (struct kept){{address, size}, status.st_dev, status.st_ino, flags, false};
    return oldest;
}

/* Before the program changes a mapping, which then is one like any other. */
static void stop_keeping(const void *address)
{
    struct kept *entry = carve_calling ? kept_at(address) : NULL;
    if (!entry)
        return;
    if (mapping_count == MAX_MAPPINGS)
        carve_escape_from(CARVE_TOO_BIG, 0);
    carve_unpoison(entry->mapping.address, entry->mapping.size);
    mappings[mapping_count++] = entry->mapping;
    *entry = (struct kept){0};
}

static void *map_in_unit(void *wish, size_t size, int protection, int flags, int fd, off_t offset)
{
    bool is_plain = !wish && !offset && protection == PROT_READ && (flags == MAP_SHARED || flags == MAP_PRIVATE);
    struct kept *entry =
        is_plain && carve_shadow_offset && size - 1 < LARGEST_KEPT ? keep(in_pages(size), flags, fd) : NULL;
    if (entry) {
        entry->is_lent = true;
        carve_unpoison(entry->mapping.address, entry->mapping.size);
        return entry->mapping.address;
    }
    stop_keeping(wish);
    if (mapping_count == MAX_MAPPINGS)
        carve_escape_from(CARVE_TOO_BIG, 0);
    void *address = mmap(wish, size, protection, flags, fd, offset);
    if (address != MAP_FAILED)
        mappings[mapping_count++] = (struct mapping){address, size};
    return address;
}

void *carve_libc_mmap(void *wish, size_t size, int protection, int flags, int fd, off_t offset)
{
    void *address = (carve_calling ? map_in_unit : mmap)(wish, size, protection, flags, fd, offset);
    if (address == MAP_FAILED)
        return address;
    struct stat status;
    bool of_file = !(flags & MAP_ANONYMOUS);
    if (of_file)
        carve_observe_descriptor(fd);
    if (!carve_calling && protection & PROT_READ) {
        bool ends = of_file && !fstat(fd, &status) && S_ISREG(status.st_mode);
        carve_observe_mapping(
            address, ends ? carve_min(size, (size_t)(status.st_size > offset ? status.st_size - offset : 0)) : size);
    }
    return address;
}
CARVE_ALIAS(mmap64, mmap);

/* In a unit, the reset unmaps. Until then the addresses stay taken, so it cannot unmap someone else's. */
int carve_libc_munmap(void *address, size_t size)
{
    if (!carve_calling) {
        carve_observe_mapping(address, 0);
        return munmap(address, size);
    }
    const struct kept *entry = kept_at(address);
    if (entry && entry->mapping.address == address && entry->mapping.size == in_pages(size)) {
        carve_poison(address, entry->mapping.size, CARVE_USER_POISON);
        return 0;
    }
    stop_keeping(address);
    return carve_heap_holds(address) ? 0 : mprotect(address, size, PROT_NONE);
}

int carve_libc_mprotect(void *address, size_t size, int protection)
{
    stop_keeping(address);
    return mprotect(address, size, protection);
}

void *carve_libc_mremap(void *address, size_t size, size_t new_size, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    void *wish = flags & MREMAP_FIXED ? va_arg(rest, void *) : NULL;
    va_end(rest);
    stop_keeping(address);
    return mremap(address, size, new_size, flags, wish);
}
