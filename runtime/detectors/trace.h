/* The file that carve-bridge shares with a run of the checked variant. bridge/detectors/traces.py has its layout. */
#ifndef CARVE_TRACE_H
#define CARVE_TRACE_H

#include "base/base.h"

#define CARVE_TRACE_FRAMES 32
#define CARVE_WINDOW_STEPS 65536
#define CARVE_WINDOWS 65536

/* A step is a branch or a write. A fill is that of a fresh variable or block. Both are counted from zero. */
struct carve_trace {
    /* What is asked. The first fills get the pattern, and the others zeros. */
    uint64_t pattern, patterned_fills, window;
    /* The run ends with this step or fill, and leaves its stack. */
    uint64_t last_step, last_fill;

    uint64_t has_started, steps, fills;
    uint64_t size; /* of the last fill */
    char name[56]; /* of its variable */
    uint64_t stack[CARVE_TRACE_FRAMES];
    uint64_t window_steps[CARVE_WINDOW_STEPS]; /* where each is, and in the upper half which way it went */
    uint64_t digests[CARVE_WINDOWS];           /* of all steps up to the end of each window */
};

/* NULL in all but the first thread of the first process, since the order of the others is chance. */
extern __thread struct carve_trace *carve_trace __attribute__((tls_model("initial-exec")));

/* Added to the site of a write. No code lies that high. */
#define CARVE_WRITES_OUT 0x80000000u

void carve_trace_step(uintptr_t site, uint64_t way);
_Noreturn void carve_trace_end_here(void);

#endif
