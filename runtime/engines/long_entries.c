#include "engines/long_entries.h"

#include "call/outcome.h"
#include "engines/engine.h"
#include "engines/stretch.h"
#include "executor/decode.h"

/* The copies get one part in so many of the work. */
#define WORK_PER_COPY_WORK 24
/* What a run costs besides its loops, and for each byte, in ticks. */
#define FIXED_TICKS 400
#define BYTES_PER_TICK 2
/* An engine that only replays its corpus runs no copy. */
#define FIRST_DEBT_TICKS (5000 * FIXED_TICKS)

/* A program that only decodes entries has none. */
__attribute__((weak)) int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void (*engine_after_call)(const uint8_t *data, size_t size);
static struct carve_entry copy;
static int64_t debt = FIRST_DEBT_TICKS;
static bool is_running_copy;

static void before_entry(const uint8_t *data, size_t size)
{
    if (is_running_copy || debt > 0 || size >= copy.room)
        return;
    carve_copy(copy.data, data, copy.size = size);
    carve_stretch(&copy, carve_stretch_growth(&copy));
    is_running_copy = true;
    LLVMFuzzerTestOneInput(copy.data, copy.size);
    is_running_copy = false;
}

static void after_call(const uint8_t *data, size_t size)
{
    int64_t ticks = (int64_t)(carve_outcome->ticks + FIXED_TICKS + size / BYTES_PER_TICK);
    debt += is_running_copy ? WORK_PER_COPY_WORK * ticks : -ticks;
    if (!is_running_copy) {
        engine_after_call(data, size);
        return;
    }
    carve_engine_judge(data, size);
    carve_counters_take();
}

struct carve_run_options carve_long_entries_add(struct carve_run_options options)
{
    bool can_grow = false;
    for (size_t i = 0; i < carve_slots->count; i++)
        can_grow |= carve_slots->items[i].min_size != carve_slots->items[i].max_size;
    if (!options.recover || !can_grow || !LLVMFuzzerTestOneInput)
        return options;
    copy = (struct carve_entry){carve_reserve(carve_largest_entry()), 0, carve_largest_entry()};
    engine_after_call = options.after_call;
    options.before_entry = before_entry;
    options.after_call = after_call;
    return options;
}
