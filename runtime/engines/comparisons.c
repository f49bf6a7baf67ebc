#include "engines/comparisons.h"

#include <stdlib.h>
#include <string.h>

#define VALUE_PROFILE "-use_value_profile="

static bool value_profile, tracing = true;

/* glibc gives a constructor the arguments of `main`. */
__attribute__((constructor)) static void read_flags(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (strncmp(argv[i], VALUE_PROFILE, strlen(VALUE_PROFILE)) == 0)
            value_profile = strtol(argv[i] + strlen(VALUE_PROFILE), NULL, 10) != 0;
}

void carve_trace_comparisons(bool wanted)
{
    tracing = wanted || value_profile;
}

/* The linker's --wrap brings the calls here. They end in a jump, so that libFuzzer sees the program's own address. */
#define GATE(name, first, second, is_open)                                                                             \
    void __real___sanitizer_cov_trace_##name(first left, second right);                                                \
    void __wrap___sanitizer_cov_trace_##name(first left, second right)                                                 \
    {                                                                                                                  \
        if (is_open)                                                                                                   \
            __attribute__((musttail)) return __real___sanitizer_cov_trace_##name(left, right);                         \
    }
#define GATES(bytes, type, is_open) GATE(cmp##bytes, type, type, is_open) GATE(const_cmp##bytes, type, type, is_open)
/* libFuzzer mutates only with operands of four and eight bytes. */
GATES(1, uint8_t, value_profile)
GATES(2, uint16_t, value_profile)
GATES(4, uint32_t, tracing)
GATES(8, uint64_t, tracing)
GATE(switch, uint64_t, uint64_t *, tracing)
