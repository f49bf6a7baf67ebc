/* What the recorder keeps for each thread of a run. A forked child's thread counts as a new one. */
#ifndef CARVE_THREADS_H
#define CARVE_THREADS_H

#include "base/base.h"

/* A thread's clock starts at its number, shifted by this. bridge/system/journal.py agrees. */
#define CARVE_CLOCK_BITS 40

struct carve_thread {
    uint64_t clock;     /* goes on by one for each edge that it takes */
    uint64_t last_tick; /* the run is stopped there */
    uint64_t different; /* the edges that it was the first to take */

    /* For edges.c, in a run that traces. */
    uint64_t *last_taken;
    uint32_t *trace;
    size_t trace_size, trace_until;

    /* For probes.c, in a run that follows frames. Those up to `silent` have been told of, or are a parent's. */
    struct carve_frame *frames;
    uint32_t depth, silent;

    /* For objects.c: the stack objects of the frames in progress, outermost first. */
    struct carve_local *locals;
    size_t local_count;
    uintptr_t storage_shift; /* from the first thread's thread-local variables to this one's */

    struct carve_thread *next;
    bool is_alive;
};

/* Null until the thread has been met. */
extern __thread struct carve_thread *carve_this_thread __attribute__((tls_model("initial-exec")));

/* `prepare` is called for each new record, and `ending` on each thread that ends before its process. */
struct carve_thread_hooks {
    void (*prepare)(struct carve_thread *thread);
    void (*ending)(void);
};

/* On a job's first thread. From then on threads are met. `most_edges` is for each, and zero for no limit. */
void carve_threads_start(struct carve_thread_hooks hooks, uint64_t most_edges);
/* Null outside a job. */
struct carve_thread *carve_threads_meet(void);
/* Of this process, dead ones included. */
struct carve_thread *carve_threads_first(void);

/* In a run that traces, the process's other threads stop at their next edge until they are released. */
void carve_threads_hold_others(void);
void carve_threads_release(void);
void carve_threads_wait_if_held(void);

static inline struct carve_thread *carve_thread(void)
{
    return carve_this_thread ? carve_this_thread : carve_threads_meet();
}

#endif
