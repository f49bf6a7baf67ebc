#include "engines/comparisons.h"

#include <stdlib.h>
#include <string.h>

#define VALUE_PROFILE "-use_value_profile="

/* Who gets the comparisons. libFuzzer mutates only with operands of four and eight bytes. */
enum { WIDE_TO_ENGINE = 1, NARROW_TO_ENGINE = 2, TO_OBSERVER = 4 };

static bool value_profile;
static uint8_t routes = WIDE_TO_ENGINE;
static void (*observe)(const struct carve_comparison *);

/* glibc gives a constructor the arguments of `main`. */
__attribute__((constructor)) static void read_flags(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (strncmp(argv[i], VALUE_PROFILE, strlen(VALUE_PROFILE)) == 0)
            value_profile = strtol(argv[i] + strlen(VALUE_PROFILE), NULL, 10) != 0;
    routes |= value_profile ? NARROW_TO_ENGINE : 0;
}

void carve_observe_comparisons(void (*observer)(const struct carve_comparison *))
{
    observe = observer;
    routes = (value_profile ? WIDE_TO_ENGINE | NARROW_TO_ENGINE : 0) | (observer ? TO_OBSERVER : 0);
}

/* The linker's --wrap brings the calls here. They end in a jump, so that libFuzzer sees the program's own address.
 * The usual way out needs no frame. */
#define GATE(name, first, second, route, ...)                                                                          \
    void __real___sanitizer_cov_trace_##name(first left, second right);                                                \
    __attribute__((noinline)) static void observe_##name(first left, second right)                                     \
    {                                                                                                                  \
        observe(&(struct carve_comparison){.place = (uintptr_t)__builtin_return_address(0), __VA_ARGS__});             \
        if (routes & (route)) __attribute__                                                                            \
            ((musttail)) return __real___sanitizer_cov_trace_##name(left, right);                                      \
    }                                                                                                                  \
    void __wrap___sanitizer_cov_trace_##name(first left, second right)                                                 \
    {                                                                                                                  \
        if (__builtin_expect(!routes, true))                                                                           \
            return;                                                                                                    \
        if (routes & TO_OBSERVER) __attribute__                                                                        \
            ((musttail)) return observe_##name(left, right);                                                           \
        if (routes & (route)) __attribute__                                                                            \
            ((musttail)) return __real___sanitizer_cov_trace_##name(left, right);                                      \
    }
#define GATES(bytes, type, route)                                                                                      \
    GATE(cmp##bytes, type, type, route, .left = left, .right = right, .size = (bytes))                                 \
    GATE(const_cmp##bytes, type, type, route, .left = left, .right = right, .size = (bytes), .is_constant = true)
GATES(1, uint8_t, NARROW_TO_ENGINE)
GATES(2, uint16_t, NARROW_TO_ENGINE)
GATES(4, uint32_t, WIDE_TO_ENGINE)
GATES(8, uint64_t, WIDE_TO_ENGINE)
/* The list starts with the count of the cases, and their width in bits. */
GATE(switch, uint64_t, uint64_t *, WIDE_TO_ENGINE, .left = left, .right = left, .cases = right[0] ? right + 2 : NULL,
     .case_count = (uint32_t)right[0], .size = (uint8_t)((right[1] + 7) / 8), .is_constant = true)
