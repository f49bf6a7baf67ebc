#include "memory/heap.h"

#include <stdlib.h>

#include "base/shadow.h"
#include "call/fuel.h"
#include "memory/foreign.h"
#include "memory/restore.h"
#include "sanitizer/hooks.h"

/* What an input allocates past this, or in larger blocks, comes from ASan's allocator, which reuses memory. */
#define INPUT_BYTES ((size_t)16 << 20)
/* The unused rest is a red zone for this far. Poisoning all of it at the start would take longer than most replays. */
#define POISONED_AHEAD ((size_t)256 << 10)
#define LARGEST_BLOCK ((size_t)2 << 20)
/* ASan fills this much of a new block with this byte. */
#define FILLED_BYTES 4096
#define FILL_BYTE 0xbe
#define ASAN_HEADER_BYTES 16
#define FREEABLE 0x6b636f6c62u
#define FREED 0x6465657266u

/* In the red zone before a block. */
struct header {
    size_t size;
    uintptr_t seal; /* the block's address, xor its state */
};

static uint8_t *start, *input_start, *next, *end;
static uint8_t **freed_carved;
static size_t heap_size, freed_count, poisoned;

static size_t red_zone(size_t size)
{
    return carve_round_up(carve_min(32 + size / 8, 2048), 16);
}

size_t carve_heap_footprint(size_t size, size_t alignment)
{
    return carve_round_up(size, 16) + 2 * red_zone(size) + alignment;
}

bool carve_heap_holds(const void *address)
{
    return (uintptr_t)address - (uintptr_t)start < heap_size;
}

static struct header *header_of(void *block)
{
    return (struct header *)block - 1;
}

uint8_t *carve_heap_place(size_t size, size_t alignment, bool freeable)
{
    uint8_t *block = (uint8_t *)carve_round_up((uintptr_t)next + red_zone(size), alignment);
    next = block + carve_round_up(size, 16);
    if ((size_t)(next - start) + POISONED_AHEAD > poisoned) {
        size_t more = carve_min((size_t)(next - start) + 2 * POISONED_AHEAD, heap_size) - poisoned;
        carve_poison(start + poisoned, more, CARVE_RED_ZONE);
        poisoned += more;
    }
    *header_of(block) = (struct header){size, freeable ? (uintptr_t)block ^ FREEABLE : 0};
    carve_unpoison(block, size);
    return block;
}

void *carve_heap_allocate(size_t size, size_t alignment)
{
    size += !size;
    carve_spend(size / 64);
    if (size > LARGEST_BLOCK || alignment > LARGEST_BLOCK ||
        carve_heap_footprint(size, alignment) > (size_t)(end - next))
        return carve_foreign_allocate(size, alignment);
    return carve_heap_place(size, alignment, true);
}

/* Where a failure ends the process, ASan is made to report it. Triage, such as ClusterFuzz's, goes by its words. */
static _Noreturn void fail_to_free(uint8_t *block, bool twice)
{
    const char *kind = twice ? "double-free" : "bad-free";
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    carve_fail(kind, 0, frame, frame);
    if (carve_shadow_offset) {
        /* From here on, every free goes to ASan. */
        heap_size = 0;
        carve_hook_heap((struct carve_heap_hooks){0});
        if (twice) {
            carve_say("%p is freed again. ASan reports that on a block of its own, so only its first stack applies",
                      (void *)block);
            block = malloc(header_of(block)->size);
            free(block);
        } else {
            /* ASan takes these bytes for a header of its own, and must not find a valid one. */
            block = (uint8_t *)carve_max((uintptr_t)block, (uintptr_t)start + ASAN_HEADER_BYTES);
            carve_fill(block - ASAN_HEADER_BYTES, 0, ASAN_HEADER_BYTES);
        }
        free(block); /* NOLINT(clang-analyzer-unix.Malloc) */
    }
    carve_fail_here(kind);
}

size_t carve_heap_size_of(void *block)
{
    bool plausible = (uintptr_t)block % 16 == 0 && (uint8_t *)block > start && (uint8_t *)block < next &&
                     (!carve_shadow_offset || carve_shadow_of(block)[-1] == CARVE_RED_ZONE);
    uintptr_t state = plausible ? header_of(block)->seal ^ (uintptr_t)block : 0;
    if (state != FREEABLE)
        fail_to_free(block, state == FREED);
    return header_of(block)->size;
}

static void release(void *block)
{
    carve_poison(block, carve_heap_size_of(block), CARVE_FREED_MEMORY);
    header_of(block)->seal = (uintptr_t)block ^ FREED;
    if ((uint8_t *)block < input_start)
        freed_carved[freed_count++] = block;
}

void *carve_heap_allocate_filled(size_t size, size_t alignment)
{
    uint8_t *block = carve_heap_allocate(size, alignment);
    if (carve_heap_holds(block)) {
        carve_fill(block, FILL_BYTE, carve_min(size, FILLED_BYTES));
        if (size > FILLED_BYTES)
            carve_fill(block + FILLED_BYTES, 0, size - FILLED_BYTES);
    }
    return block;
}

void *carve_heap_allocate_zeroed(size_t size)
{
    void *block = carve_heap_allocate(size, 16);
    /* A large block is freshly mapped, so only what ASan has filled is not zero. */
    return block ? carve_fill(block, 0, size < CARVE_LARGE_BLOCK_BYTES ? size : FILLED_BYTES) : NULL;
}

static void *resize(void *block, size_t size)
{
    size_t old_size = carve_heap_size_of(block);
    void *moved = size ? carve_heap_allocate_filled(size, 16) : NULL;
    if (moved)
        carve_copy(moved, block, carve_min(old_size, size));
    if (moved || !size)
        release(block);
    return moved;
}

void carve_heap_init(size_t carved_bytes, size_t carved_objects)
{
    carve_shadow_init();
    heap_size = carve_round_up(carved_bytes, CARVE_PAGE) + INPUT_BYTES + 2 * CARVE_PAGE;
    next = start = carve_reserve(heap_size);
    end = start + heap_size - CARVE_PAGE;
    freed_carved = (uint8_t **)carve_reserve(carved_objects * sizeof(void *));
    carve_hook_heap((struct carve_heap_hooks){(uintptr_t)start, heap_size, release, resize});
}

void carve_heap_seal(void)
{
    carve_restore_add(start, (size_t)(next - start));
    next = input_start = (uint8_t *)carve_round_up((uintptr_t)next, CARVE_PAGE);
}

/* The carved blocks' headers come back with their bytes, and the sizes in them are never changed. */
void carve_heap_reset(void)
{
    while (freed_count) {
        uint8_t *block = freed_carved[--freed_count];
        carve_unpoison(block, header_of(block)->size);
    }
    if (next != input_start)
        carve_poison(input_start, (size_t)(next - input_start), CARVE_RED_ZONE);
    next = input_start;
}
