#include "executor/checks.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/sanitizer.h"
#include "call/options.h"
#include "call/outcome.h"
#include "call/state.h"
#include "files/files.h"
#include "files/streams.h"

#define MOST_CHECKS 16
#define OUTPUT_BYTES ((size_t)1 << 20)

static void (*checks[MOST_CHECKS])(void), (*foreign_check)(void);
static size_t check_count;
static bool have_run;
static char kind[2048];
static uint8_t *output;
static size_t output_size;
static int output_fd = -1;

void carve_add_check(void (*check)(void))
{
    if (check_count == MOST_CHECKS)
        carve_die("a function can have at most %d checks in C", MOST_CHECKS);
    checks[check_count++] = check;
}

void carve_add_foreign_check(void (*check)(void))
{
    foreign_check = check;
}

void carve_checks_begin(void)
{
    have_run = false;
    output_size = 0;
}

void carve_checks_run_in_call(void)
{
    if (have_run)
        return;
    have_run = true;
    for (size_t i = 0; i < check_count && carve_outcome->ending == CARVE_RETURNED; i++)
        checks[i]();
}

void carve_checks_run_after_call(void)
{
    if (foreign_check && carve_outcome->ending == CARVE_RETURNED)
        foreign_check();
}

void carve_checks_end(void)
{
    if (output)
        carve_output();
}

bool carve_check_has_failed(void)
{
    return carve_outcome->ending == CARVE_FAILED && carve_outcome->kind == kind;
}

const char *carve_failure(void)
{
    return carve_outcome->ending == CARVE_FAILED ? carve_outcome->kind : "";
}

/* The engine tells failures apart by their frames, so the place stands in for one. */
void carve_foreign_check_failed(const char *place, const char *message)
{
    snprintf(kind, sizeof kind, CARVE_CHECK_FAILED "%s: %s", place, message);
    carve_outcome_set((struct carve_outcome){.ending = CARVE_FAILED,
                                             .kind = kind,
                                             .frames = {carve_hash(place, strlen(place)) | 1},
                                             .ticks = carve_outcome->ticks});
    if (!carve_options->recover)
        carve_say("%s", kind);
}

_Noreturn void carve_check_failed(const char *condition, const char *file, unsigned line, const char *function)
{
    (void)function;
    /* An assertion behind CARVE_CALL comes again after the jump, unless the harness has asked carve_returned. */
    bool is_again = carve_check_has_failed();
    char place[256];
    snprintf(place, sizeof place, "assertion at %s:%u", basename(file), line);
    carve_switch_to_engine();
    carve_foreign_check_failed(place, condition);
    if (carve_options->recover && !is_again)
        carve_escape_above((uintptr_t)__builtin_frame_address(0), CARVE_FAILED);
    if (carve_options->recover)
        carve_say("%s. To go on after that, put `if (carve_returned())` before it", kind);
    abort();
}

void carve_keep_output(void)
{
    if (!output) {
        output = carve_reserve(OUTPUT_BYTES + 1);
        output_fd = carve_files_pipe_output(OUTPUT_BYTES);
    }
}

struct carve_value carve_output(void)
{
    if (!output)
        carve_die("call carve_keep_output() in LLVMFuzzerInitialize, or carve_output() has nothing to give");
    size_t earlier = carve_streams_flush_output();
    for (long got; (got = syscall(SYS_read, output_fd, output + output_size, OUTPUT_BYTES - output_size)) > 0;)
        output_size += (size_t)got;
    output[output_size] = 0;
    earlier = carve_min(earlier, output_size);
    return (struct carve_value){output + earlier, output_size - earlier};
}

size_t carve_readable(const char *start, size_t size, bool is_text)
{
    const void *(*first_poisoned)(const void *, size_t) = CARVE_OPTIONAL(__asan_region_is_poisoned);
    size_t done = 0;
    while (done < size && (uintptr_t)start >= CARVE_PAGE) {
        size_t step = carve_min(size - done, 64);
        const char *bad = first_poisoned ? first_poisoned(start + done, step) : NULL;
        for (size_t end = bad ? (size_t)(bad - start) : done + step; done < end; done++)
            if (is_text && !start[done])
                return done;
        if (bad)
            break;
    }
    return done;
}
