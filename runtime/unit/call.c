#include "unit/call.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/pinned.h"
#include "unit/context.h"
#include "unit/decode.h"
#include "unit/failures.h"
#include "unit/files.h"
#include "unit/foreign.h"
#include "unit/guard.h"
#include "unit/heap.h"
#include "unit/poison.h"
#include "unit/process.h"
#include "unit/restore.h"
#include "unit/shadow.h"
#include "unit/sinks.h"
#include "unit/streams.h"

typedef void (*constructor)(int argc, char **argv, char **environment);
CARVE_SECTION(constructor, carve_native_ctors);

jmp_buf carve_escape;
struct carve_outcome carve_outcome;
struct carve_plan carve_plan;
struct carve_manner carve_manner;
uint64_t carve_input_serial;

static _Alignas(32) uint8_t result[CARVE_CELL_BYTES];
static struct carve_bytes input;
static uintptr_t stack_top;
static char **engine_environment;
/* libc's own: ASan's would clear the shadow of the whole stack when it is called from a signal handler. */
static void (*jump)(jmp_buf, int);

carve_any_function carve_init(const uint8_t *unit, const uint8_t *end)
{
    struct carve_bytes wire = {unit, (size_t)(end - unit)};
    carve_base_init();
    carve_symbols_init();
    carve_pinned = true;
    jump = (__typeof__(jump))dlsym(RTLD_NEXT, "_longjmp");
    carve_context_load(carve_string(&wire));
    carve_files_load(&carve_context.resources, carve_string(&wire));
    carve_streams_load(&carve_context.resources);
    carve_poison_load(&carve_context.resources);
    carve_plan.pure = carve_word(&wire);
    carve_plan.recorded_ticks = carve_word(&wire);
    carve_plan.edge_ranges = carve_string(&wire);
    carve_plan.focus_edges = carve_string(&wire);
    carve_decode_load(&wire);
    carve_sinks_load(&wire);
    carve_files_reserve_numbers();
    carve_engine_init();
    return (carve_any_function)(uintptr_t)carve_context.function->address;
}

/* At the first input, not before: until then the engine may still fork, start helpers and set its signal handlers. */
static void arm(void)
{
    carve_failures_start_symbolizer();
    const char *folder = carve_files_arm(!carve_plan.pure);
    carve_streams_arm();
    carve_exits_arm();
    carve_process_arm();
    carve_foreign_init();
    carve_budget_init(carve_manner.patience, carve_plan.recorded_ticks);
    carve_failures_arm();
    carve_guard_arm(folder);
    carve_guarding = true;
    for (const constructor *next = __start_carve_native_ctors; next < __stop_carve_native_ctors; next++)
        (*next)(0, environ, environ);
    carve_guarding = false;
    carve_restore_arm();
    carve_input_serial = carve_mix((uint64_t)getpid());
}

struct carve_input carve_begin(const uint8_t *data, size_t size)
{
    if (!carve_input_serial)
        arm();
    carve_input_serial++;
    input = (struct carve_bytes){data, size};
    carve_outcome = (struct carve_outcome){CARVE_RETURNED, 0, "", {0}, 0};
    return carve_decode_begin(data, size);
}

void carve_switch_to_program(void)
{
    carve_streams_swap();
    engine_environment = environ;
    environ = carve_libc_state.environment;
    if (!carve_plan.pure) {
        carve_files_enter();
        carve_guard_limit_files(carve_files_can_write() || carve_folder_changed);
    }
    carve_calling = carve_guarding = true;
}

void carve_switch_to_engine(void)
{
    if (!carve_calling)
        return;
    carve_calling = carve_guarding = false;
    carve_streams_swap();
    carve_libc_state.environment = environ;
    environ = engine_environment;
    if (!carve_plan.pure) {
        carve_files_leave();
        carve_guard_limit_files(false);
    }
}

void carve_start(void)
{
    /* The caller's frame begins above the two words that this call has pushed. */
    stack_top = (uintptr_t)__builtin_frame_address(0) + 2 * sizeof(void *);
    carve_decode_finish();
    carve_sinks_write();
    if (carve_manner.before_call)
        carve_manner.before_call(input.size);
    carve_budget_begin(input.size);
    carve_switch_to_program();
    carve_streams_begin(!carve_plan.pure);
    errno = carve_context.saved_errno;
}

void carve_stop(void)
{
    carve_switch_to_engine();
    carve_outcome.ticks = carve_budget_end(carve_outcome.ending);
}

int carve_end(void)
{
    if (carve_manner.after_call)
        carve_manner.after_call(input.data, input.size);
    carve_streams_reset();
    if (!carve_plan.pure)
        carve_files_reset();
    carve_process_reset();
    carve_signals_reset();
    carve_poison_undo();
    carve_heap_reset();
    carve_poison_renew();
    carve_restore();
    carve_foreign_reset();
    return 0;
}

void *carve_argument(unsigned index)
{
    return carve_context_at(0, index * CARVE_CELL_BYTES, CARVE_CELL_BYTES);
}

void *carve_result(void)
{
    return result;
}

int carve_returned(void)
{
    return carve_outcome.ending == CARVE_RETURNED;
}

void carve_invoke(void)
{
    carve_context.function->thunk(carve_context.addresses[0], result);
}

void carve_run(const uint8_t *data, size_t size)
{
    struct carve_input in = carve_begin(data, size);
    for (unsigned slot = 0; slot < carve_slot_count; slot++)
        carve_set(slot, carve_take(&in, slot));
    CARVE_CALL(carve_invoke());
    carve_end();
}

void carve_locate(uintptr_t pc, uintptr_t frame, uintptr_t stack)
{
    for (size_t found = 0, steps = 0; found < CARVE_FAILURE_FRAMES && steps < 16; steps++) {
        if (carve_is_program_code(pc))
            carve_outcome.frames[found++] = pc - carve_image_base();
        if (frame < stack || frame + 2 * sizeof(void *) > stack_top || frame % sizeof(void *))
            break;
        pc = ((const uintptr_t *)frame)[1] - 1;
        stack = frame + 1;
        frame = *(const uintptr_t *)frame;
    }
}

/* The frames that a jump skips would leave their red zones behind. Returns false on a stack that is not the call's. */
static bool clear_red_zones(uintptr_t stack)
{
    stack &= ~(uintptr_t)7;
    bool is_calls = stack < stack_top && stack_top - stack < (size_t)1 << 30;
    if (is_calls)
        carve_poison((void *)stack, stack_top - stack, 0);
    return is_calls;
}

/* The program calls this before each function that does not return. ASan's own takes four system calls. */
void carve_libc___asan_handle_no_return(void)
{
    __attribute__((weak)) void __asan_handle_no_return(void);
    if (!(carve_calling && clear_red_zones((uintptr_t)__builtin_frame_address(0))) && __asan_handle_no_return)
        __asan_handle_no_return();
}

void carve_jump_within(jmp_buf buffer, int value)
{
    carve_libc___asan_handle_no_return();
    jump(buffer, value);
    __builtin_unreachable();
}

void carve_escape_above(uintptr_t stack, enum carve_ending ending)
{
    clear_red_zones(stack);
    carve_outcome.ending = ending;
    jump(carve_escape, 1);
    __builtin_unreachable();
}

void carve_escape_from(enum carve_ending ending, int64_t status)
{
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    if (ending >= CARVE_FAILED)
        carve_locate(0, frame, frame);
    carve_outcome.status = status;
    carve_escape_above(frame, ending);
}

void carve_fail(const char *kind, uintptr_t pc, uintptr_t frame, uintptr_t stack)
{
    if (carve_calling && carve_manner.recover) {
        carve_outcome.kind = kind;
        carve_locate(pc, frame, stack);
        carve_escape_above(stack, CARVE_FAILED);
    }
    carve_switch_to_engine();
}

void carve_fail_here(const char *kind)
{
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    carve_fail(kind, 0, frame, frame);
    carve_say("%s", kind);
    abort();
}
