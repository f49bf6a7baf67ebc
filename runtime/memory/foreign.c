#include "memory/foreign.h"

#include <errno.h>
#include <link.h>
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "base/sanitizer.h"
#include "base/symbols.h"
#include "call/fuel.h"
#include "call/state.h"

/* An input that holds more than this ends as too big. It is an eighth of libFuzzer's limit for the process. */
#define MAX_INPUT_BYTES ((size_t)256 << 20)
/* ASan refuses this much outright, so the program sees a failed allocation in a system run too. */
#define IMPOSSIBLE_BYTES ((size_t)1 << 40)
#define MAX_BLOCKS ((size_t)1 << 20)
#define BLOCKS_BETWEEN_SWEEPS 2048
#define BYTES_BETWEEN_SWEEPS ((size_t)16 << 20)
/* A writable segment of this size is a sanitizer's or an interpreter's, not the C library's. */
#define LARGEST_ROOT ((size_t)1 << 20)

struct block {
    uintptr_t address;
    size_t size;
    bool programs, reached;
};

/* A hash table with linear probing, at most half full. */
static struct block *blocks, *spare;
static size_t mask = 1023, count, bytes, programs_count, bytes_at_start, count_after_sweep, bytes_after_sweep;
static size_t *unscanned, unscanned_count;
static bool for_program;
static pthread_t unit_thread;

static struct block *cell_of(uintptr_t address)
{
    size_t at = carve_mix(address) & mask;
    while (blocks[at].address && blocks[at].address != address)
        at = (at + 1) & mask;
    return &blocks[at];
}

static size_t list_into_spare(void)
{
    size_t listed = 0;
    for (size_t at = 0; at <= mask; at++)
        if (blocks[at].address)
            spare[listed++] = blocks[at];
    return listed;
}

static void on_malloc(const volatile void *address, size_t size)
{
    if (!carve_calling || !pthread_equal(pthread_self(), unit_thread) || count == MAX_BLOCKS)
        return;
    if (2 * ++count > mask + 1) {
        size_t listed = list_into_spare();
        carve_fill(blocks, 0, (mask + 1) * sizeof *blocks);
        mask = 2 * mask + 1;
        while (listed--)
            *cell_of(spare[listed].address) = spare[listed];
    }
    size = for_program && size >= CARVE_LARGE_BLOCK_BYTES ? 0 : size;
    *cell_of((uintptr_t)address) = (struct block){(uintptr_t)address, size, for_program, false};
    bytes += size;
    programs_count += for_program;
    carve_charge(16 + size / 64);
    if (bytes > bytes_at_start + MAX_INPUT_BYTES || count == MAX_BLOCKS)
        carve_end_soon(CARVE_TOO_BIG);
}

static void on_free(const volatile void *address)
{
    if (!count || !pthread_equal(pthread_self(), unit_thread))
        return;
    struct block *cell = cell_of((uintptr_t)address);
    if (!cell->address)
        return;
    count--;
    bytes -= cell->size;
    programs_count -= cell->programs;
    cell->address = 0;
    for (size_t at = ((size_t)(cell - blocks) + 1) & mask; blocks[at].address; at = (at + 1) & mask) {
        struct block moved = blocks[at];
        blocks[at].address = 0;
        *cell_of(moved.address) = moved;
    }
}

void carve_foreign_init(void)
{
    blocks = carve_reserve(2 * MAX_BLOCKS * sizeof *blocks);
    spare = carve_reserve(MAX_BLOCKS * sizeof *spare);
    unscanned = carve_reserve(MAX_BLOCKS * sizeof *unscanned);
    unit_thread = pthread_self();
    __auto_type install_hooks = CARVE_OPTIONAL(__sanitizer_install_malloc_and_free_hooks);
    if (install_hooks)
        install_hooks(on_malloc, on_free);
}

static bool can_have(size_t size)
{
    if (size >= IMPOSSIBLE_BYTES) {
        errno = ENOMEM;
        return false;
    }
    /* A large block costs only what is touched of it, and its fuel ends an input that touches much. */
    if (size >= CARVE_LARGE_BLOCK_BYTES ? size >= carve_options->largest_block || !carve_fuel_grants_large_block()
                                        : bytes + size > bytes_at_start + MAX_INPUT_BYTES)
        carve_escape_from(CARVE_TOO_BIG, 0);
    return true;
}

void *carve_foreign_allocate(size_t size, size_t alignment)
{
    if (!can_have(size))
        return NULL;
    for_program = true;
    void *block = memalign(alignment, size);
    for_program = false;
    return block;
}

void *carve_foreign_resize(void *block, size_t size)
{
    carve_spend(size < IMPOSSIBLE_BYTES ? size / 64 : 0);
    if (!can_have(size))
        return NULL;
    for_program = size >= CARVE_LARGE_BLOCK_BYTES;
    block = realloc(block, size);
    for_program = false;
    return block;
}

bool carve_foreign_holds(const void *block)
{
    const struct block *cell = cell_of((uintptr_t)block);
    return cell->address && cell->programs;
}

static int by_address(const void *left, const void *right)
{
    uintptr_t a = ((const struct block *)left)->address, b = ((const struct block *)right)->address;
    return (a > b) - (a < b);
}

static void scan(uintptr_t from, size_t size)
{
    for (uintptr_t at = carve_round_up(from, 8); at + 8 <= from + size; at += 8) {
        uintptr_t word = *(const uintptr_t *)at;
        if (word < spare[0].address || word > spare[count - 1].address + spare[count - 1].size)
            continue;
        size_t low = 0;
        for (size_t high = count; high - low > 1;)
            *(spare[(low + high) / 2].address <= word ? &low : &high) = (low + high) / 2;
        if (word <= spare[low].address + spare[low].size && !spare[low].reached) {
            spare[low].reached = true;
            unscanned[unscanned_count++] = low;
        }
    }
}

static int scan_library(struct dl_phdr_info *library, size_t size, void *unused)
{
    (void)size, (void)unused;
    for (int i = 0; library->dlpi_addr != carve_image_base() && i < library->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_W && segment->p_memsz < LARGEST_ROOT)
            scan(library->dlpi_addr + segment->p_vaddr, segment->p_memsz);
        if (segment->p_type == PT_TLS && library->dlpi_tls_data)
            scan((uintptr_t)library->dlpi_tls_data, segment->p_memsz);
    }
    return 0;
}

static void sweep(void)
{
    size_t listed = list_into_spare();
    qsort(spare, listed, sizeof *spare, by_address);
    dl_iterate_phdr(scan_library, NULL);
    /* glibc keeps some, such as strerror's text, in the thread's descriptor, which is smaller than this. */
    scan((uintptr_t)unit_thread, 2304);
    while (unscanned_count) {
        const struct block *block = &spare[unscanned[--unscanned_count]];
        scan(block->address, block->size);
    }
    while (listed--)
        if (!spare[listed].reached)
            free((void *)spare[listed].address);
    count_after_sweep = count;
    bytes_after_sweep = bytes;
}

void carve_foreign_reset(void)
{
    for_program = false;
    for (size_t listed = programs_count ? list_into_spare() : 0; listed--;)
        if (spare[listed].programs)
            free((void *)spare[listed].address);
    if (count > count_after_sweep + BLOCKS_BETWEEN_SWEEPS || bytes > bytes_after_sweep + BYTES_BETWEEN_SWEEPS)
        sweep();
    bytes_at_start = bytes;
}
