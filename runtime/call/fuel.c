#include "call/fuel.h"

#include "call/state.h"

/* What an engine spends on one input besides the call, in ticks of a few nanoseconds. */
#define INPUT_OVERHEAD 400
#define TICKS_PER_BYTE 8
/* Past so many bytes an entry has been stretched, and the program must get to the end of it. */
#define USUAL_BYTES 4096
#define MORE_TICKS_PER_LONG_BYTE 24
#define TICKS_PER_BEAT 100000
#define MAX_BEATS 250
#define UNLIMITED (INT64_MAX / 2)
/* The limit is judged anew after this much work. */
#define WINDOW_TICKS 2000000
#define LONGEST_LUCKY_RUN 20000000
#define REPLAY_TICKS 1000000
/* An input that is refused a large block takes a few microseconds, so this many outweigh a beat lost to one. */
#define REFUSALS_PER_BEAT 2000

int64_t carve_fuel = UNLIMITED;
static enum carve_fuel_policy policy;
static enum carve_ending verdict;
static uint64_t limit, lowest, highest, granted, useful, wasted, overruns, beats;
static uint64_t large_blocks_to_refuse;
static bool extended, has_large_block;

void carve_fuel_init(enum carve_fuel_policy wanted, uint64_t recorded_ticks)
{
    policy = wanted;
    lowest = INPUT_OVERHEAD + 2 * recorded_ticks;
    highest = 20000 + 20 * recorded_ticks;
    const uint64_t limits[] = {UNLIMITED, highest, highest, REPLAY_TICKS + 2 * highest};
    limit = limits[policy];
}

void carve_fuel_begin(size_t input_size)
{
    granted = limit + TICKS_PER_BYTE * input_size;
    granted += MORE_TICKS_PER_LONG_BYTE * (input_size - carve_min(input_size, USUAL_BYTES));
    carve_fuel = (int64_t)granted;
    verdict = CARVE_TOO_SLOW;
    extended = has_large_block = false;
    beats = 0;
}

/* One overrun in 8 gets 4 times the fuel, one in 64 gets 16 times, and so on. That at most doubles their cost, and
 * keeps in reach what lies behind a long loop. */
static bool extend(void)
{
    if (policy != CARVE_ADAPTIVE || extended || verdict != CARVE_TOO_SLOW)
        return false;
    extended = true;
    unsigned level = (unsigned)carve_min((unsigned)__builtin_ctzll(++overruns) / 3, 10);
    uint64_t more = carve_min((granted << 2 * level) - granted, LONGEST_LUCKY_RUN);
    granted += more;
    carve_fuel += (int64_t)more;
    return carve_fuel >= 0;
}

void carve_out_of_fuel(void)
{
    if (!carve_calling)
        carve_fuel = UNLIMITED;
    else if (!extend())
        carve_escape_from(verdict, 0);
}

void carve_tick(void)
{
    if (--carve_fuel < 0)
        carve_out_of_fuel();
}

void carve_end_soon(enum carve_ending ending)
{
    verdict = ending;
    granted -= carve_fuel > 0 ? (uint64_t)carve_fuel : 0;
    carve_fuel = -1;
}

bool carve_fuel_beat(void)
{
    /* Waiting, as for a pipe, burns no fuel. Only the replay of a long call is waited for as long as it may need. */
    uint64_t allowed = granted / TICKS_PER_BEAT;
    return ++beats > 1 + (policy == CARVE_GENEROUS ? allowed : carve_min(allowed, MAX_BEATS));
}

bool carve_fuel_grants_large_block(void)
{
    if (!has_large_block && large_blocks_to_refuse) {
        large_blocks_to_refuse--;
        return false;
    }
    return has_large_block = true;
}

uint64_t carve_fuel_end(enum carve_ending ending)
{
    uint64_t burnt = carve_min(granted - (uint64_t)carve_fuel, granted);
    carve_fuel = UNLIMITED;
    bool stopped = ending == CARVE_TOO_SLOW || ending == CARVE_TOO_BIG;
    if (stopped && has_large_block && policy != CARVE_GENEROUS)
        large_blocks_to_refuse = beats * REFUSALS_PER_BEAT;
    if (policy != CARVE_ADAPTIVE)
        return burnt;
    *(stopped ? &wasted : &useful) += burnt + INPUT_OVERHEAD;
    if (useful + wasted > WINDOW_TICKS) {
        if (wasted > useful / 4)
            limit = carve_max(limit / (wasted > 4 * useful ? 4 : 2), lowest);
        else if (wasted < useful / 16)
            limit = carve_min(limit * 2, highest);
        useful = wasted = 0;
    }
    return burnt;
}
