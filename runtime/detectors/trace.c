#include "detectors/trace.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <unwind.h>

__thread struct carve_trace *carve_trace;
static uint64_t digest;

static void leave_to_parent(void)
{
    carve_trace = NULL;
}

__attribute__((constructor(102))) static void start(void)
{
    const char *path = getenv("CARVE_TRACE");
    long fd = path ? syscall(SYS_openat, AT_FDCWD, path, O_RDWR) : -1;
    unsetenv("CARVE_TRACE");
    if (fd < 0)
        return;
    long address = syscall(SYS_mmap, NULL, sizeof *carve_trace, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0L);
    syscall(SYS_close, fd);
    if (address == -1)
        return;
    carve_trace = (struct carve_trace *)address;
    carve_trace->has_started = true;
    pthread_atfork(NULL, NULL, leave_to_parent);
}

static _Unwind_Reason_Code note_frame(struct _Unwind_Context *context, void *found)
{
    extern const char etext[];
    size_t *count = found;
    uintptr_t call = _Unwind_GetIP(context) - 1;
    /* The variant is not position-independent, so it lies below all libraries. */
    if (call < (uintptr_t)etext)
        carve_trace->stack[(*count)++] = call;
    return *count < CARVE_TRACE_FRAMES ? _URC_NO_REASON : _URC_END_OF_STACK;
}

void carve_trace_end_here(void)
{
    _Unwind_Backtrace(note_frame, &(size_t){0});
    for (;;)
        syscall(SYS_exit_group, 0);
}

void carve_trace_step(uintptr_t site, uint64_t way)
{
    struct carve_trace *trace = carve_trace;
    if (!trace)
        return;
    uint64_t number = trace->steps++, window = number / CARVE_WINDOW_STEPS;
    uint64_t step = (site - 1) | carve_mix(way) << 32;
    trace->digests[carve_min(window, CARVE_WINDOWS - 1)] = digest = carve_mix(digest + step);
    if (window == trace->window)
        trace->window_steps[number % CARVE_WINDOW_STEPS] = step;
    if (number == trace->last_step)
        carve_trace_end_here();
}

void carve_branch(uint64_t way)
{
    carve_trace_step((uintptr_t)__builtin_return_address(0), way);
}
