/* Interceptors for the locale, getopt, limits and sleeping. */
#include "interceptors/process.h"

#include <getopt.h>
#include <locale.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/observe.h"
#include "call/fuel.h"
#include "call/state.h"
#include "interceptors/process_ids.h"
#include "memory/context.h"
#include "memory/restore.h"

#define SLEEP_TICKS 100
#define DEFAULT_UMASK 022

static bool locale_changed, getopt_started;
static mode_t file_mask = DEFAULT_UMASK;

void carve_process_arm(void)
{
    setlocale(LC_ALL, carve_context->locale);
    carve_restore_add(&optind, sizeof optind);
    carve_restore_add(&opterr, sizeof opterr);
    carve_restore_add(&optopt, sizeof optopt);
    carve_restore_add((void *)&optarg, sizeof optarg);
}

void carve_process_reset(void)
{
    if (locale_changed)
        setlocale(LC_ALL, carve_context->locale);
    locale_changed = getopt_started = false;
    file_mask = DEFAULT_UMASK;
}

int carve_libc_setrlimit(int resource, const struct rlimit *limit)
{
    return carve_calling ? 0 : setrlimit(resource, limit);
}
CARVE_ALIAS(setrlimit64, setrlimit);

int carve_libc_prlimit(pid_t process, int resource, const struct rlimit *limit, struct rlimit *old)
{
    pid_t real = carve_real_pid(process);
    return prlimit(real == getpid() ? 0 : real, resource, carve_calling ? NULL : limit, old);
}
CARVE_ALIAS(prlimit64, prlimit);

mode_t carve_libc_umask(mode_t mask)
{
    mode_t old = file_mask;
    file_mask = mask & 0777;
    return carve_calling ? old : umask(mask);
}

static bool skips_sleep(void)
{
    if (carve_calling)
        carve_spend(SLEEP_TICKS);
    return carve_calling;
}

unsigned carve_libc_sleep(unsigned seconds)
{
    return skips_sleep() ? 0 : sleep(seconds);
}

int carve_libc_usleep(useconds_t microseconds)
{
    return skips_sleep() ? 0 : usleep(microseconds);
}

int carve_libc_nanosleep(const struct timespec *time, struct timespec *left)
{
    return skips_sleep() ? 0 : nanosleep(time, left);
}

char *carve_libc_setlocale(int category, const char *locale)
{
    locale_changed |= locale != NULL;
    return setlocale(category, locale);
}

/* With optind at zero, glibc forgets the word that an earlier input left it in the middle of. */
static void start_getopt(int argc, char *const *argv, const char *options)
{
    for (int i = 1; i < argc; i++)
        carve_observe_text(argv[i]);
    if (!carve_calling || getopt_started)
        return;
    int index = optind;
    optind = 0;
    (void)getopt(1, argv, options); /* NOLINT(bugprone-unused-return-value): there is no argument to parse */
    optind = index;
    getopt_started = true;
}

#define GETOPT(name, parameters, ...)                                                                                  \
    int carve_libc_##name parameters                                                                                   \
    {                                                                                                                  \
        start_getopt(argc, argv, options);                                                                             \
        return name(argc, argv, __VA_ARGS__);                                                                          \
    }
#define LONG_PARAMETERS (int argc, char *const *argv, const char *options, const struct option *names, int *index)
int __posix_getopt(int argc, char *const *argv, const char *options);
GETOPT(getopt, (int argc, char *const *argv, const char *options), options)
GETOPT(__posix_getopt, (int argc, char *const *argv, const char *options), options)
GETOPT(getopt_long, LONG_PARAMETERS, options, names, index)
GETOPT(getopt_long_only, LONG_PARAMETERS, options, names, index)
