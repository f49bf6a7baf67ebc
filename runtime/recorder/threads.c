#include "recorder/threads.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>

#include "recorder/journal.h"

__thread struct carve_thread *carve_this_thread;
static struct carve_thread *first, *holder;
static struct carve_thread_hooks hooks;
static uint64_t most_edges;
static uintptr_t first_storage;
static pthread_key_t farewell;

static void wind_up(struct carve_thread *thread)
{
    thread->clock = carve_journal_count_thread() << CARVE_CLOCK_BITS;
    thread->last_tick = thread->clock + most_edges;
}

static void on_thread_end(void *record)
{
    struct carve_thread *thread = record;
    hooks.ending();
    thread->local_count = thread->depth = thread->silent = 0;
    carve_this_thread = NULL;
    __atomic_store_n(&thread->is_alive, false, __ATOMIC_RELEASE);
}

static void in_child_process(void)
{
    holder = NULL;
    /* The stacks of the other threads are still there, and may be pointed to. */
    for (struct carve_thread *thread = first; thread; thread = thread->next)
        thread->silent = thread->depth;
    if (carve_this_thread)
        wind_up(carve_this_thread);
}

void carve_threads_start(struct carve_thread_hooks wanted, uint64_t edges)
{
    hooks = wanted;
    most_edges = edges;
    first_storage = (uintptr_t)&carve_this_thread;
    pthread_key_create(&farewell, on_thread_end);
    pthread_atfork(NULL, NULL, in_child_process);
    carve_threads_meet();
}

static struct carve_thread *unused_record(void)
{
    for (struct carve_thread *thread = carve_threads_first(); thread; thread = thread->next)
        if (!__atomic_exchange_n(&thread->is_alive, true, __ATOMIC_ACQUIRE))
            return thread;
    static struct carve_thread of_first_thread;
    struct carve_thread *thread = first ? carve_reserve(sizeof *thread) : &of_first_thread;
    thread->is_alive = true;
    hooks.prepare(thread);
    thread->next = first;
    while (!__atomic_compare_exchange_n(&first, &thread->next, thread, false, __ATOMIC_RELEASE, __ATOMIC_RELAXED))
        ;
    return thread;
}

struct carve_thread *carve_threads_meet(void)
{
    if (!first_storage)
        return NULL;
    int saved_errno = errno;
    struct carve_thread *thread = unused_record();
    thread->storage_shift = (uintptr_t)&carve_this_thread - first_storage;
    wind_up(thread);
    pthread_setspecific(farewell, thread);
    errno = saved_errno;
    return carve_this_thread = thread;
}

struct carve_thread *carve_threads_first(void)
{
    return __atomic_load_n(&first, __ATOMIC_ACQUIRE);
}

void carve_threads_hold_others(void)
{
    __atomic_store_n(&holder, carve_this_thread, __ATOMIC_SEQ_CST);
}

void carve_threads_release(void)
{
    __atomic_store_n(&holder, NULL, __ATOMIC_RELEASE);
}

void carve_threads_wait_if_held(void)
{
    for (const struct carve_thread *by; (by = __atomic_load_n(&holder, __ATOMIC_ACQUIRE)) && by != carve_this_thread;)
        sched_yield();
}
