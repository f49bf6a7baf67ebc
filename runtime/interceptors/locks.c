/* Interceptors for what threads do to one another. A unit has one thread, and its context may hold locks and handles of
 * others. So there every lock is free, and a wait for another thread ends the input. */
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <threads.h>

#include "base/observe.h"
#include "call/outcome.h"
#include "call/state.h"
#include "interceptors/pinned.h"

int carve_libc_raise(int number);

/* As the owner of a mutex that the call itself has taken. No thread has this id. */
#define THE_CALL (-1)

static int take(pthread_mutex_t *mutex)
{
    mutex->__data.__owner = THE_CALL;
    return 0;
}

static bool is_busy(const pthread_mutex_t *mutex)
{
    return mutex->__data.__owner == THE_CALL && (mutex->__data.__kind & 3) != PTHREAD_MUTEX_RECURSIVE;
}

static int give_back(pthread_mutex_t *mutex)
{
    mutex->__data.__owner = 0;
    return 0;
}

/* A null pointer is a crash here too. */
static int touch(const volatile void *object)
{
    (void)*(const volatile char *)object;
    return 0;
}

static int wait_for_ever(void)
{
    carve_observe_limit(CARVE_LIMIT_WAIT);
    carve_escape_from(CARVE_EXITED, 0);
}

static int join(void **result)
{
    if (result)
        *result = NULL;
    return 0;
}

#define IN_UNIT(name, parameters, arguments, result)                                                                   \
    int carve_libc_##name parameters                                                                                   \
    {                                                                                                                  \
        return carve_calling ? (result) : name arguments;                                                              \
    }
#define ON(name, type, result) IN_UNIT(name, (__typeof__(type) *object), (object), result)
#define TIMED(name, type, result)                                                                                      \
    IN_UNIT(name, (__typeof__(type) *object, const struct timespec *until), (object, until), result)

ON(pthread_mutex_lock, pthread_mutex_t, take(object))
TIMED(pthread_mutex_timedlock, pthread_mutex_t, take(object))
ON(pthread_mutex_trylock, pthread_mutex_t, is_busy(object) ? EBUSY : take(object))
ON(pthread_mutex_unlock, pthread_mutex_t, give_back(object))
ON(pthread_mutex_destroy, pthread_mutex_t, touch(object))
ON(mtx_lock, mtx_t, take((void *)object))
TIMED(mtx_timedlock, mtx_t, take((void *)object))
ON(mtx_trylock, mtx_t, is_busy((void *)object) ? thrd_busy : take((void *)object))
ON(mtx_unlock, mtx_t, give_back((void *)object))

ON(pthread_rwlock_rdlock, pthread_rwlock_t, touch(object))
ON(pthread_rwlock_wrlock, pthread_rwlock_t, touch(object))
ON(pthread_rwlock_tryrdlock, pthread_rwlock_t, touch(object))
ON(pthread_rwlock_trywrlock, pthread_rwlock_t, touch(object))
TIMED(pthread_rwlock_timedrdlock, pthread_rwlock_t, touch(object))
TIMED(pthread_rwlock_timedwrlock, pthread_rwlock_t, touch(object))
ON(pthread_rwlock_unlock, pthread_rwlock_t, touch(object))
ON(pthread_spin_lock, pthread_spinlock_t, touch(object))
ON(pthread_spin_trylock, pthread_spinlock_t, touch(object))

/* glibc would wait for the recorded waiters to wake up. */
ON(pthread_cond_signal, pthread_cond_t, touch(object))
ON(pthread_cond_broadcast, pthread_cond_t, touch(object))
ON(pthread_cond_destroy, pthread_cond_t, touch(object))
ON(pthread_barrier_destroy, pthread_barrier_t, touch(object))
ON(cnd_signal, cnd_t, touch(object))
ON(cnd_broadcast, cnd_t, touch(object))

IN_UNIT(pthread_cond_wait, (pthread_cond_t * condition, pthread_mutex_t *mutex), (condition, mutex), wait_for_ever())
IN_UNIT(pthread_cond_timedwait, (pthread_cond_t * condition, pthread_mutex_t *mutex, const struct timespec *until),
        (condition, mutex, until), wait_for_ever())
IN_UNIT(cnd_wait, (cnd_t * condition, mtx_t *mutex), (condition, mutex), wait_for_ever())
IN_UNIT(cnd_timedwait, (cnd_t * condition, mtx_t *mutex, const struct timespec *until), (condition, mutex, until),
        wait_for_ever())
ON(pthread_barrier_wait, pthread_barrier_t, wait_for_ever())
ON(sem_wait, sem_t, sem_trywait(object) ? wait_for_ever() : 0)
TIMED(sem_timedwait, sem_t, sem_trywait(object) ? wait_for_ever() : 0)

IN_UNIT(pthread_join, (pthread_t thread, void **result), (thread, result), join(result))
IN_UNIT(thrd_join, (thrd_t thread, int *result), (thread, result), result ? *result = 0 : 0)
IN_UNIT(pthread_detach, (pthread_t thread), (thread), 0)
IN_UNIT(thrd_detach, (thrd_t thread), (thread), 0)
IN_UNIT(pthread_cancel, (pthread_t thread), (thread), 0)
IN_UNIT(pthread_kill, (pthread_t thread, int number), (thread, number),
        thread == carve_pinned_state->self && number ? carve_libc_raise(number) : 0)
IN_UNIT(pthread_setname_np, (pthread_t thread, const char *name), (thread, name), 0)
IN_UNIT(pthread_setaffinity_np, (pthread_t thread, size_t size, const cpu_set_t *set), (thread, size, set), 0)
IN_UNIT(pthread_setschedparam, (pthread_t thread, int policy, const struct sched_param *how), (thread, policy, how), 0)
/* The one thread that there is answers for all. */
IN_UNIT(pthread_getname_np, (pthread_t thread, char *name, size_t size), (thread, name, size),
        pthread_getname_np(pthread_self(), name, size))
IN_UNIT(pthread_getaffinity_np, (pthread_t thread, size_t size, cpu_set_t *set), (thread, size, set),
        pthread_getaffinity_np(pthread_self(), size, set))
IN_UNIT(pthread_getschedparam, (pthread_t thread, int *policy, struct sched_param *how), (thread, policy, how),
        pthread_getschedparam(pthread_self(), policy, how))
IN_UNIT(pthread_getattr_np, (pthread_t thread, pthread_attr_t *attributes), (thread, attributes),
        pthread_getattr_np(pthread_self(), attributes))

void carve_libc_cnd_destroy(cnd_t *condition)
{
    if (!carve_calling)
        cnd_destroy(condition);
}

_Noreturn void carve_libc_pthread_exit(void *result)
{
    if (carve_calling)
        carve_escape_from(CARVE_EXITED, 0);
    pthread_exit(result);
}

_Noreturn void carve_libc_thrd_exit(int result)
{
    carve_libc_pthread_exit((void *)(intptr_t)result);
}
