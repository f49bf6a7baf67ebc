/* The random numbers of the runtime's own fuzzers. The program's are in interceptors/pinned.c. */
#ifndef CARVE_RANDOM_H
#define CARVE_RANDOM_H

#include "base/base.h"

/* The same seeds give the same numbers. */
void carve_random_add_seed(uint64_t seed);
uint64_t carve_random_word(void);
/* For a bound of up to 32 bits. A bound of zero gives zero. */
size_t carve_random_below(size_t bound);

#endif
