/* Counts how often each key and each outcome of a comparison has been tried, so that the others get their turn. */
#ifndef CARVE_TRIES_H
#define CARVE_TRIES_H

#include "base/base.h"

#define CARVE_TRIES 65536

/* By hash. They outlast the process, so the hashes must not depend on addresses. */
struct carve_tries {
    uint8_t counts[CARVE_TRIES];
};

static inline uint8_t *carve_tries_of(struct carve_tries *tries, uint64_t hash)
{
    return &tries->counts[carve_mix(hash) % CARVE_TRIES];
}

static inline void carve_tries_add(uint8_t *count)
{
    *count += *count < UINT8_MAX;
}

#endif
