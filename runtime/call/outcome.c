#include "call/outcome.h"

#include <dlfcn.h>
#include <stdlib.h>

#include "base/sanitizer.h"
#include "base/shadow.h"
#include "base/symbols.h"
#include "call/options.h"
#include "call/state.h"

jmp_buf carve_escape;
static struct carve_outcome outcome;
const struct carve_outcome *const carve_outcome = &outcome;
static uintptr_t stack_top;
/* libc's own: ASan's would clear the shadow of the whole stack when it is called from a signal handler. */
static void (*jump)(jmp_buf, int);

void carve_outcome_init(void)
{
    jump = (__typeof__(jump))dlsym(RTLD_NEXT, "_longjmp");
}

void carve_outcome_clear(void)
{
    outcome = (struct carve_outcome){.ending = CARVE_RETURNED, .kind = ""};
}

void carve_outcome_set_stack_top(uintptr_t top)
{
    stack_top = top;
}

void carve_outcome_set(struct carve_outcome whole)
{
    outcome = whole;
}

void carve_outcome_set_ticks(uint64_t ticks)
{
    outcome.ticks = ticks;
}

void carve_outcome_set_exception(const char *type)
{
    outcome.kind = type;
}

void carve_locate(uintptr_t pc, uintptr_t frame, uintptr_t stack)
{
    for (size_t found = 0, steps = 0; found < CARVE_FAILURE_FRAMES && steps < (size_t)2 * CARVE_FAILURE_FRAMES;
         steps++) {
        if (carve_is_program_code(pc))
            outcome.frames[found++] = pc - carve_image_base();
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

/* ASan's own way takes four system calls. */
void carve_abandon_frames(void)
{
    void (*sanitizers)(void) = CARVE_OPTIONAL(__asan_handle_no_return);
    if (!(carve_calling && clear_red_zones((uintptr_t)__builtin_frame_address(0))) && sanitizers)
        sanitizers();
}

void carve_jump_within(jmp_buf buffer, int value)
{
    carve_abandon_frames();
    jump(buffer, value);
    __builtin_unreachable();
}

void carve_escape_above(uintptr_t stack, enum carve_ending ending)
{
    clear_red_zones(stack);
    outcome.ending = ending;
    jump(carve_escape, 1);
    __builtin_unreachable();
}

void carve_escape_from(enum carve_ending ending, int64_t status)
{
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    if (ending >= CARVE_FAILED)
        carve_locate(0, frame, frame);
    outcome.status = status;
    carve_escape_above(frame, ending);
}

void carve_fail(const char *kind, uintptr_t pc, uintptr_t frame, uintptr_t stack)
{
    if (carve_calling && carve_options->recover) {
        outcome.kind = kind;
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
