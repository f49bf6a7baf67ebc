/* ASan's shadow memory, written directly. Without ASan these do nothing. */
#ifndef CARVE_SHADOW_H
#define CARVE_SHADOW_H

#include "base/base.h"

/* A shadow byte below eight counts the addressable bytes of its granule, with zero for all. */
enum { CARVE_USER_POISON = 0xf7, CARVE_RED_ZONE = 0xfa, CARVE_CONTAINER_POISON = 0xfc, CARVE_FREED_MEMORY = 0xfd };

/* Zero without ASan, and until carve_shadow_init. */
extern size_t carve_shadow_offset;

void carve_shadow_init(void);

static inline uint8_t *carve_shadow_of(const void *address)
{
    return (uint8_t *)(((uintptr_t)address >> 3) + carve_shadow_offset);
}

/* `start` is a multiple of eight. */
static inline void carve_poison(const void *start, size_t size, int value)
{
    if (carve_shadow_offset)
        carve_fill(carve_shadow_of(start), value, (size + 7) >> 3);
}

static inline void carve_unpoison(const void *start, size_t size)
{
    carve_poison(start, size, 0);
    if (carve_shadow_offset && size & 7)
        carve_shadow_of(start)[size >> 3] = size & 7;
}

#endif
