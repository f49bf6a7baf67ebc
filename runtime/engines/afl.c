/* Copies the program's edge counters into AFL++'s map, and passes the comparisons of libc on to its CmpLog.
 * Those of the program's own code reach it as the calls of -fsanitize-coverage=trace-cmp, which its runtime takes.
 *
 * CmpLog solves only operands that are in the entry as they are. For the others, each further byte that agrees with
 * a wide constant counts as a new edge, and so does a string of the same length as the one that it is compared with. */
#include <signal.h>
#include <sys/prctl.h>

#include "base/symbols.h"
#include "call/outcome.h"
#include "call/state.h"
#include "engines/engine.h"
#include "engines/long_entries.h"
#include "executor/decode.h"
#include "executor/executor.h"
#include "files/files.h"

/* AFL++ sizes its map by the guards that it is shown, before this unit is known. So it is shown this many. */
#define MAP_CELLS 16384
/* And this many more for progress that takes no edge. */
#define PROGRESS_CELLS 2048
#define LOGGED_BYTES 32

extern uint8_t *__afl_area_ptr;
extern void *__afl_cmp_map;
void __sanitizer_cov_trace_pc_guard_init(uint32_t *start, uint32_t *end);
void __cmplog_rtn_hook(const uint8_t *left, const uint8_t *right);

static uint32_t guards[MAP_CELLS], progress_guards[PROGRESS_CELLS];

/* At the priority that clang gives its own call of this function. */
__attribute__((constructor(2))) static void show_guards(void)
{
    /* AFL++'s runtime is about to open /dev/null. CmpLog logs no string unless that stays open during the call. */
    carve_files_reserve_numbers();
    __sanitizer_cov_trace_pc_guard_init(guards, guards + carve_min(carve_max(carve_edge_count, 1), MAP_CELLS));
    __sanitizer_cov_trace_pc_guard_init(progress_guards, progress_guards + PROGRESS_CELLS);
}

static void note_progress(uint64_t place, size_t steps)
{
    __afl_area_ptr[progress_guards[(carve_mix(place) + steps) % PROGRESS_CELLS]] = 1;
}

/* CmpLog first scrambles all bytes that leave the map as it is. With this, the separators are not among them. */
static void note_slots_given(const uint8_t *data, size_t size)
{
    struct carve_input in = carve_decode_begin(data, size);
    unsigned given = 0;
    while (given < carve_slots->count && !in.used_up)
        carve_take(&in, given++);
    note_progress(0, given);
}

static void fill_map(void)
{
    struct carve_blocks taken = carve_counters_take();
    for (const struct carve_block *block = taken.items; block < taken.end; block++)
        for (size_t i = 0; i < CARVE_BLOCK_EDGES; i++)
            if (block->counts[i])
                __afl_area_ptr[guards[((size_t)block->rank * CARVE_BLOCK_EDGES + i) % MAP_CELLS]] += block->counts[i];
}

static void after_call(const uint8_t *data, size_t size)
{
    /* Each new process first runs an input of the driver's own, and a crash there would be blamed on another. */
    static bool warmed_up;
    if (carve_engine_judge(data, size) && warmed_up) {
        /* So that AFL++ counts and keeps it too. It takes a crash for new only if its map is. */
        note_progress(carve_engine_place(), 0);
        signal(SIGABRT, SIG_DFL);
        raise(SIGABRT);
    }
    /* A process that waits for its next input is stopped, and would stay for ever if afl-fuzz were killed. */
    if (!warmed_up)
        prctl(PR_SET_PDEATHSIG, SIGKILL);
    warmed_up = true;
    fill_map();
    note_slots_given(data, size);
}

static struct carve_run_options set_up(void)
{
    struct carve_run_options options = carve_engine_set_up(true);
    options.after_call = after_call;
    return carve_long_entries_add(options);
}
CARVE_ATTACH(set_up)

/* CmpLog solves a comparison only if an operand is in the input as it is, which a masked or shifted one is not. So each
 * number of bytes that agree with a wide constant is an edge too. The linker's --wrap brings the calls here. */
static void note_closeness(const void *pc, uint64_t constant, uint64_t value, unsigned bytes)
{
    uint64_t ones = UINT64_MAX >> (64 - 8 * bytes);
    if (!carve_calling || constant <= UINT8_MAX || (~constant & ones) <= UINT8_MAX)
        return;
    unsigned agreeing = 0;
    for (unsigned i = 0; i < bytes; i++)
        agreeing += (uint8_t)((constant ^ value) >> 8 * i) == 0;
    note_progress((uintptr_t)pc - carve_image_base(), agreeing);
}

/* It ends in a jump, so that CmpLog sees the program's own return address. */
#define WRAP_COMPARISON(bytes, type)                                                                                   \
    void __real___sanitizer_cov_trace_const_cmp##bytes(type constant, type value);                                     \
    void __wrap___sanitizer_cov_trace_const_cmp##bytes(type constant, type value)                                      \
    {                                                                                                                  \
        note_closeness(__builtin_return_address(0), constant, value, bytes);                                           \
        __attribute__((musttail)) return __real___sanitizer_cov_trace_const_cmp##bytes(constant, value);               \
    }
WRAP_COMPARISON(2, uint16_t)
WRAP_COMPARISON(4, uint32_t)
WRAP_COMPARISON(8, uint64_t)

/* AFL++ files a comparison under its caller's address, so each place in the program gets one of several callers. */
#define CALLER(number)                                                                                                 \
    case number:                                                                                                       \
        __cmplog_rtn_hook(operands[0], operands[1]);                                                                   \
        __asm__ volatile("# " #number);                                                                                \
        break;
#define CALLERS(high)                                                                                                  \
    CALLER(0##high##0)                                                                                                 \
    CALLER(0##high##1)                                                                                                 \
    CALLER(0##high##2) CALLER(0##high##3) CALLER(0##high##4) CALLER(0##high##5) CALLER(0##high##6) CALLER(0##high##7)
#define ALL_CALLERS CALLERS(0) CALLERS(1) CALLERS(2) CALLERS(3) CALLERS(4) CALLERS(5) CALLERS(6) CALLERS(7)

static void log_operands(void *pc, const uint8_t *left, const uint8_t *right, size_t size, bool text)
{
    if (!carve_calling || !carve_is_program_code((uintptr_t)pc))
        return;
    /* AFL++ reads a fixed number of bytes, which the program's own buffers may not have. */
    static _Alignas(128) uint8_t operands[2][2 * LOGGED_BYTES];
    const uint8_t *sources[] = {left, right};
    size_t sizes[2] = {0, 0};
    for (size_t side = 0; side < 2; side++) {
        carve_fill(operands[side], 0, sizeof operands[side]);
        for (size_t *at = &sizes[side]; *at < carve_min(size, LOGGED_BYTES) && (!text || sources[side][*at]); ++*at)
            operands[side][*at] = sources[side][*at];
    }
    /* CmpLog never makes an entry longer or shorter, so one with a value of the right size is worth keeping. */
    note_progress((uintptr_t)pc - carve_image_base(), sizes[0] == sizes[1]);
    if (!__afl_cmp_map)
        return;
    switch (carve_mix((uintptr_t)pc - carve_image_base()) % 64) {
        ALL_CALLERS;
    default:
        break;
    }
}

void __sanitizer_weak_hook_memcmp(void *pc, const void *left, const void *right, size_t size, int result)
{
    if (result)
        log_operands(pc, left, right, size, false);
}

void __sanitizer_weak_hook_strncmp(void *pc, const void *left, const void *right, size_t size, int result)
{
    if (result)
        log_operands(pc, left, right, size, true);
}

void __sanitizer_weak_hook_strcmp(void *pc, const void *left, const void *right, int result)
{
    __sanitizer_weak_hook_strncmp(pc, left, right, LOGGED_BYTES, result);
}

extern __typeof__(__sanitizer_weak_hook_strncmp) __sanitizer_weak_hook_strncasecmp
    __attribute__((alias("__sanitizer_weak_hook_strncmp")));
extern __typeof__(__sanitizer_weak_hook_strcmp) __sanitizer_weak_hook_strcasecmp
    __attribute__((alias("__sanitizer_weak_hook_strcmp")));
