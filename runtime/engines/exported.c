/* For an exported harness. Its coverage comes from the builder's flags, and a failure ends it, as OSS-Fuzz expects. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/sanitizer_options.h"
#include "call/state.h"
#include "executor/executor.h"
#include "sandbox/filter.h"

#define PUBLIC __attribute__((visibility("default")))

PUBLIC const char *__asan_default_options(void)
{
    return CARVE_ASAN_ALWAYS ":" CARVE_ASAN_UNIT;
}

/* What a call leaves allocated is its caller's to free. This holds even where ASAN_OPTIONS asks for leaks. */
PUBLIC int __lsan_is_turned_off(void)
{
    return 1;
}

static void (*engine_on_death)(void);

static void on_death(void)
{
    carve_switch_to_engine();
    if (engine_on_death)
        engine_on_death();
}

/* The linker's --wrap brings libFuzzer's call here. A UBSan check that could return still ends the process under
 * halt_on_error, in the middle of the call, and libFuzzer then needs its own folder and its right to save the input. */
void __wrap___sanitizer_set_death_callback(void (*callback)(void))
{
    __attribute__((weak)) void __real___sanitizer_set_death_callback(void (*callback)(void));
    engine_on_death = callback;
    if (__real___sanitizer_set_death_callback)
        __real___sanitizer_set_death_callback(on_death);
}

static struct carve_run_options set_up(void)
{
#ifdef CARVE_DISPOSABLE
    /* A kernel that would take a filter gets as far as reading it. */
    if (syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW, NULL) && errno != EFAULT) {
        carve_say("this system refuses seccomp, so only its container confines the program");
        setenv("CARVE_NO_SANDBOX", "1", 1);
    }
#endif
    return (struct carve_run_options){.fuel_policy = CARVE_ENDLESS};
}
CARVE_ATTACH(set_up)
