/* Stops inputs that run for too long. Each turn of a loop burns one unit of fuel, so the stop comes within
 * microseconds, at the same place every time. A timer catches what does not loop in the program's own code. */
#ifndef CARVE_FUEL_H
#define CARVE_FUEL_H

#include "call/options.h"
#include "call/outcome.h"

/* Only for the inline functions below, which each allocation calls. */
extern int64_t carve_fuel;

void carve_fuel_init(enum carve_fuel_policy policy, uint64_t recorded_ticks);
void carve_fuel_begin(size_t input_size);
/* Returns the fuel that the input has burnt. */
uint64_t carve_fuel_end(enum carve_ending ending);
/* For each beat of the timer during a call: whether the input's time is up. */
bool carve_fuel_beat(void);
/* To clear or copy such a block can take a second that no timer cuts short. Then they are refused for a while. */
bool carve_fuel_grants_large_block(void);
void carve_out_of_fuel(void);
/* For code that holds a lock: the input ends at its next tick. */
void carve_end_soon(enum carve_ending ending);

#define CARVE_BEAT_NANOSECONDS 2000000
#define CARVE_BEAT_SIGNAL (SIGRTMAX - 3)

static inline void carve_charge(size_t ticks)
{
    carve_fuel -= (int64_t)carve_min(ticks, (size_t)1 << 40);
}

static inline void carve_spend(size_t ticks)
{
    /* A size that no allocator grants is refused at once, and costs nothing. */
    carve_charge(ticks < (size_t)1 << 22 ? ticks : 0);
    if (carve_fuel < 0)
        carve_out_of_fuel();
}

#endif
