#include "base/random.h"

static uint64_t state;

static uint64_t advance(void)
{
    return carve_mix(state += 0x9E3779B97F4A7C15u);
}

void carve_random_add_seed(uint64_t seed)
{
    state += seed;
}

/* After one round of mixing only the high half is good. */
uint64_t carve_random_word(void)
{
    return carve_mix(advance());
}

size_t carve_random_below(size_t bound)
{
    return (size_t)((advance() >> 32) * bound >> 32);
}
