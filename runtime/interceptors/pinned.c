/* Interceptors for the functions of libc that have hidden state or differ from run to run. The generators give libc's
 * own sequences, so what a run finds holds for a plain build too. */
#include "interceptors/pinned.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <sys/random.h>
#include <sys/time.h>
#include <threads.h>
#include <time.h>
#include <unistd.h>

#include "base/observe.h"
#include "call/state.h"

#define EPOCH_SECONDS 1700000000

static struct carve_libc_state state;
const struct carve_libc_state *const carve_pinned_state = &state;
static bool is_pinned;
static pid_t first_process;

void carve_pinned_init(void)
{
    initstate_r(1, (char *)state.random_table, sizeof state.random_table, &state.random);
}

void carve_pin(void)
{
    is_pinned = true;
    first_process = getpid();
}

pid_t carve_pinned_process(void)
{
    /* An engine may have forked since. */
    return !is_pinned ? 0 : carve_calling ? getpid() : first_process;
}

void carve_pinned_save_environment(void)
{
    state.environment = environ;
}

void carve_pinned_save_for_context(void)
{
    carve_pinned_save_environment();
    state.self = pthread_self();
    for (pthread_key_t key = 0; state.keys_used && key < CARVE_THREAD_KEYS; key++)
        state.specific[key] = state.keys_used >> key & 1 ? pthread_getspecific(key) : NULL;
}

void carve_pinned_set_executable(const char *path)
{
    state.executable = path;
}

void carve_pinned_set_terminal_modes_off(unsigned modes)
{
    state.terminal_modes_off = modes;
}

char *carve_libc_strtok(char *text, const char *separators)
{
    carve_observe_text(text ? text : state.strtok_rest);
    return strtok_r(text, separators, &state.strtok_rest);
}

/* The program may compare it with the ids in its context. */
pthread_t carve_libc_pthread_self(void)
{
    return carve_calling && state.self ? state.self : pthread_self();
}
CARVE_ALIAS(thrd_current, pthread_self);

int carve_libc_pthread_key_create(pthread_key_t *key, void (*destructor)(void *))
{
    int error = carve_calling ? 0 : pthread_key_create(key, destructor);
    if (carve_calling) {
        *key = (pthread_key_t)__builtin_ctzll(~state.keys_used);
        error = *key < CARVE_THREAD_KEYS ? 0 : EAGAIN;
    }
    if (!error && *key < CARVE_THREAD_KEYS)
        __atomic_fetch_or(&state.keys_used, (uint64_t)1 << *key, __ATOMIC_RELAXED);
    return error;
}

int carve_libc_pthread_key_delete(pthread_key_t key)
{
    return carve_calling ? 0 : pthread_key_delete(key);
}

void *carve_libc_pthread_getspecific(pthread_key_t key)
{
    return !carve_calling ? pthread_getspecific(key) : key < CARVE_THREAD_KEYS ? state.specific[key] : NULL;
}
CARVE_ALIAS(tss_get, pthread_getspecific);

int carve_libc_pthread_setspecific(pthread_key_t key, void *value)
{
    if (!carve_calling)
        return pthread_setspecific(key, value);
    if (key >= CARVE_THREAD_KEYS)
        return EINVAL;
    state.specific[key] = value;
    return 0;
}

int carve_libc_tss_create(tss_t *key, tss_dtor_t destructor)
{
    return carve_libc_pthread_key_create(key, destructor) ? thrd_error : thrd_success;
}

int carve_libc_tss_set(tss_t key, void *value)
{
    return carve_libc_pthread_setspecific(key, value) ? thrd_error : thrd_success;
}
CARVE_ALIAS(tss_delete, pthread_key_delete);

long carve_libc_random(void)
{
    int32_t value;
    random_r(&state.random, &value);
    return value;
}

int carve_libc_rand(void)
{
    return (int)carve_libc_random();
}

void carve_libc_srandom(unsigned seed)
{
    srandom_r(seed, &state.random);
}
CARVE_ALIAS(srand, srandom);

char *carve_libc_initstate(unsigned seed, char *table, size_t size)
{
    char *old = (char *)(state.random.state - 1);
    return initstate_r(seed, table, size, &state.random) ? NULL : old;
}

char *carve_libc_setstate(char *table)
{
    char *old = (char *)(state.random.state - 1);
    return setstate_r(table, &state.random) ? NULL : old;
}

void carve_libc_srand48(long seed)
{
    srand48_r(seed, &state.drand48);
}

#define DRAW48(type, name)                                                                                             \
    type carve_libc_##name(void)                                                                                       \
    {                                                                                                                  \
        type value;                                                                                                    \
        name##_r(&state.drand48, &value);                                                                              \
        return value;                                                                                                  \
    }
DRAW48(double, drand48)
DRAW48(long, lrand48)
DRAW48(long, mrand48)

/* Each reading is a millisecond later than the last, so a loop that waits for the clock ends. */
int carve_libc_clock_gettime(clockid_t clock, struct timespec *now)
{
    if (!is_pinned)
        return clock_gettime(clock, now);
    uint64_t milliseconds = ++state.clock_readings;
    bool calendar = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE;
    now->tv_sec = (time_t)(milliseconds / 1000) + (calendar ? EPOCH_SECONDS : 0);
    now->tv_nsec = (long)(milliseconds % 1000) * 1000000;
    return 0;
}

int carve_libc_timespec_get(struct timespec *now, int base)
{
    carve_libc_clock_gettime(CLOCK_REALTIME, now);
    return base;
}

int carve_libc_gettimeofday(struct timeval *result, struct timezone *zone)
{
    struct timespec now;
    carve_libc_clock_gettime(CLOCK_REALTIME, &now);
    if (result)
        *result = (struct timeval){now.tv_sec, now.tv_nsec / 1000};
    if (zone)
        *zone = (struct timezone){0};
    return 0;
}

time_t carve_libc_time(time_t *result)
{
    struct timespec now;
    carve_libc_clock_gettime(CLOCK_REALTIME, &now);
    return result ? *result = now.tv_sec : now.tv_sec;
}

clock_t carve_libc_clock(void)
{
    return is_pinned ? (clock_t)++state.clock_readings * (CLOCKS_PER_SEC / 1000) : clock();
}

ssize_t carve_libc_getrandom(void *buffer, size_t size, unsigned flags)
{
    if (!is_pinned)
        return getrandom(buffer, size, flags);
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)buffer)[i] = (uint8_t)carve_mix(++state.entropy_taken);
    return (ssize_t)size;
}

int carve_libc_getentropy(void *buffer, size_t size)
{
    return carve_libc_getrandom(buffer, size, 0) < 0 ? -1 : 0;
}

void carve_libc_arc4random_buf(void *buffer, size_t size)
{
    carve_libc_getrandom(buffer, size, 0);
}

uint32_t carve_libc_arc4random(void)
{
    uint32_t value = 0;
    carve_libc_getrandom(&value, sizeof value, 0);
    return value;
}

uint32_t carve_libc_arc4random_uniform(uint32_t bound)
{
    return bound ? carve_libc_arc4random() % bound : 0;
}
