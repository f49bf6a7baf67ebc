#include "executor/executor.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "base/library_data.h"
#include "call/failures.h"
#include "call/fuel.h"
#include "call/signals.h"
#include "call/state.h"
#include "executor/checks.h"
#include "executor/decode.h"
#include "executor/sinks.h"
#include "files/connections.h"
#include "files/files.h"
#include "files/streams.h"
#include "interceptors/exits.h"
#include "interceptors/mappings.h"
#include "interceptors/pinned.h"
#include "interceptors/process.h"
#include "memory/context.h"
#include "memory/foreign.h"
#include "memory/heap.h"
#include "memory/libraries.h"
#include "memory/poison.h"
#include "memory/restore.h"
#include "process/redirect.h"
#include "sandbox/unit.h"

typedef void (*constructor)(int argc, char **argv, char **environment);
CARVE_SECTION(constructor, carve_native_ctors);

/* A trapped call takes a few microseconds, and the folder is then built anew. */
#define TRAP_TICKS 200

enum { PURE = 1, RESETS_LIBRARIES = 2 };

static struct carve_plan plan;
const struct carve_plan *const carve_plan = &plan;
static carve_adapter attached;
static _Alignas(32) uint8_t result[CARVE_CELL_BYTES];
static struct carve_bytes input;
static char **engine_environment;
static bool constructing, is_aside, is_burning;

void carve_attach(carve_adapter adapter)
{
    attached = adapter;
}

static void enter_program(void)
{
    carve_streams_swap();
    engine_environment = environ;
    environ = carve_pinned_state->environment;
    if (!plan.pure) {
        carve_files_enter();
        carve_unit_sandbox_limit_files(carve_files_can_write() || carve_files_folder_has_changed());
    }
}

static void leave_program(void)
{
    carve_streams_swap();
    carve_pinned_save_environment();
    environ = engine_environment;
    if (!plan.pure) {
        carve_files_leave();
        carve_unit_sandbox_limit_files(false);
    }
}

carve_any_function carve_init(const uint8_t *unit, const uint8_t *end)
{
    struct carve_bytes wire = {unit, (size_t)(end - unit)};
    struct carve_bytes libc_state = {(const uint8_t *)carve_pinned_state, sizeof *carve_pinned_state};
    carve_base_init();
    carve_symbols_init();
    carve_pin();
    carve_state_init(enter_program, leave_program);
    carve_outcome_init();
    carve_library_data_enter();
    struct carve_bytes resources = carve_context_load(carve_string(&wire), libc_state);
    carve_files_load(&resources, carve_string(&wire));
    carve_streams_load(&resources);
    carve_poison_load(&resources);
    uint64_t flags = carve_word(&wire);
    plan.pure = flags & PURE;
    plan.resets_libraries = flags & RESETS_LIBRARIES;
    plan.recorded_ticks = carve_word(&wire);
    plan.edge_ranges = carve_string(&wire);
    plan.focus_edges = carve_string(&wire);
    carve_decode_load(&wire);
    carve_sinks_load(&wire);
    carve_files_reserve_numbers();
    carve_library_data_leave(true);
    if (attached)
        carve_options_init(attached());
    return (carve_any_function)(uintptr_t)carve_context->function->address;
}

void carve_init_without_unit(void)
{
    carve_base_init();
    carve_symbols_init();
    carve_options_init(attached());
}

static bool on_trap(void)
{
    bool is_programs = carve_calling || constructing;
    if (is_programs)
        carve_charge(TRAP_TICKS);
    return is_programs;
}

/* At the first input, not before: until then the engine may still fork, start helpers and set its signal handlers. */
static void arm(void)
{
    carve_failures_start_symbolizer();
    const char *folder = carve_files_arm(!plan.pure);
    carve_redirect_set_folder(folder);
    carve_streams_arm();
    carve_exits_arm();
    carve_process_arm();
    carve_foreign_init();
    carve_fuel_init(carve_options->fuel_policy, plan.recorded_ticks);
    carve_failures_arm(carve_restore_fault);
    carve_unit_sandbox_arm((struct carve_unit_sandbox){.folder = folder,
                                                       .writes_files = carve_files_can_write(),
                                                       .timer_signal = CARVE_BEAT_SIGNAL,
                                                       .on_trap = on_trap,
                                                       .on_change = carve_files_note_folder_change});
    constructing = true;
    carve_library_data_enter();
    for (const constructor *next = __start_carve_native_ctors; next < __stop_carve_native_ctors; next++)
        (*next)(0, environ, environ);
    carve_library_data_leave(true);
    constructing = false;
    if (plan.resets_libraries)
        carve_libraries_save();
    carve_restore_arm();
}

struct carve_input carve_begin(const uint8_t *data, size_t size)
{
    if (!carve_input_serial())
        arm();
    if (carve_options->before_entry && !is_aside)
        carve_options->before_entry(data, size);
    carve_next_input();
    carve_library_data_enter();
    input = (struct carve_bytes){data, size};
    carve_outcome_clear();
    carve_checks_begin();
    return carve_decode_begin(data, size);
}

void carve_start(void)
{
    /* The caller's frame begins above the two words that this call has pushed. */
    carve_outcome_set_stack_top((uintptr_t)__builtin_frame_address(0) + 2 * sizeof(void *));
    carve_decode_finish();
    carve_sinks_write();
    if (!plan.pure)
        carve_connections_begin();
    if (carve_options->before_call && !is_aside)
        carve_options->before_call(input.size);
    carve_fuel_begin(input.size);
    is_burning = true;
    carve_switch_to_program();
    carve_streams_begin(!plan.pure);
    errno = carve_context->saved_errno;
}

void carve_stop(void)
{
    if (!is_aside)
        carve_checks_run_in_call();
    carve_switch_to_engine();
    /* A failed assertion behind CARVE_CALL leads here a second time. */
    if (is_burning)
        carve_outcome_set_ticks(carve_fuel_end(carve_outcome->ending));
    is_burning = false;
    if (!is_aside)
        carve_checks_run_after_call();
}

int carve_end(void)
{
    if (carve_options->after_call && !is_aside)
        carve_options->after_call(input.data, input.size);
    carve_checks_end();
    carve_streams_reset();
    if (!plan.pure)
        carve_files_reset();
    carve_process_reset();
    carve_mappings_reset();
    carve_signals_reset();
    carve_poison_undo();
    carve_heap_reset();
    carve_poison_renew();
    carve_restore();
    carve_library_data_leave(false);
    carve_libraries_reset();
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
    return carve_outcome->ending == CARVE_RETURNED;
}

void carve_invoke(void)
{
    carve_context->function->thunk(carve_context->addresses[0], result);
}

static void run(void (*call)(void), const uint8_t *data, size_t size)
{
    carve_set_all(carve_begin(data, size));
    CARVE_CALL(call());
    carve_end();
}

void carve_run(const uint8_t *data, size_t size)
{
    run(carve_invoke, data, size);
}

bool carve_run_aside(void (*call)(void), const uint8_t *data, size_t size)
{
    is_aside = true;
    run(call, data, size);
    is_aside = false;
    return carve_returned();
}
