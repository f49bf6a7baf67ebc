/* The unit's heap: one range that holds the carved objects, and behind them what the call allocates.
 * Blocks have their exact size and ASan's red zones. None is reused within an input, so every use after free shows,
 * each input sees the same addresses, and a reset only moves a pointer back.
 *
 * With ASan's allocator a reset would free block by block, and could not tell the call's pages from the engine's. */
#ifndef CARVE_HEAP_H
#define CARVE_HEAP_H

#include "base/base.h"

/* Room that one object can take, with its red zone. */
size_t carve_heap_footprint(size_t size, size_t alignment);
void carve_heap_init(size_t carved_bytes, size_t carved_objects);
uint8_t *carve_heap_place(size_t size, size_t alignment, bool freeable);
/* Ends the placing, and has the carved part restored after each input. */
void carve_heap_seal(void);
/* A block that lasts until the reset. Its contents are not set. */
void *carve_heap_allocate(size_t size, size_t alignment);
/* With the contents that ASan's malloc gives, and with calloc's. */
void *carve_heap_allocate_filled(size_t size, size_t alignment);
void *carve_heap_allocate_zeroed(size_t size);
bool carve_heap_holds(const void *address);
/* Of a block that it holds. One that could not be freed ends the input as failed. */
size_t carve_heap_size_of(void *block);
void carve_heap_reset(void);

#endif
