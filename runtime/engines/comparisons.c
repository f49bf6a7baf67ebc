#include "engines/comparisons.h"

#include <stdlib.h>
#include <string.h>

#include "base/private_symbols.h"

#define VALUE_PROFILE "-use_value_profile="

/* libFuzzer's hooks for libc do nothing unless this is set, which libFuzzer does for each input. */
__attribute__((weak)) extern bool is_running_input __asm__(CARVE_PRIVATE_IS_RUNNING);

/* Sets of classes. libFuzzer does not mutate with operands of one byte. */
static uint8_t to_engine = CARVE_WIDER_CONSTANT | CARVE_WIDER, to_observer;
uint8_t carve_traced_classes = CARVE_WIDER_CONSTANT | CARVE_WIDER;
static bool value_profile;
static void (*observe)(const struct carve_comparison *);
static void (*observe_strings)(struct carve_bytes, struct carve_bytes);
static uint64_t observed_places;

/* glibc gives a constructor the arguments of `main`. */
__attribute__((constructor)) static void read_flags(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (strncmp(argv[i], VALUE_PROFILE, strlen(VALUE_PROFILE)) == 0)
            value_profile = strtol(argv[i] + strlen(VALUE_PROFILE), NULL, 10) != 0;
    if (value_profile)
        carve_traced_classes = to_engine = CARVE_ALL_CLASSES;
}

void carve_observe_comparisons(void (*observer)(const struct carve_comparison *), uint64_t places)
{
    observe = observer;
    observed_places = places ? places : UINT64_MAX;
    to_engine = value_profile ? CARVE_ALL_CLASSES : 0;
    to_observer = !observer ? 0 : places ? CARVE_WIDER : CARVE_ALL_CLASSES;
    carve_traced_classes = to_engine | to_observer;
}

bool carve_are_comparisons_observed(void)
{
    return to_observer;
}

void carve_pass_on_comparison(const struct carve_comparison *made)
{
    bool is_wider = made->size > 1 || made->cases;
    int class = (made->is_constant ? CARVE_BYTE_CONSTANT : CARVE_BYTE) << 2 * is_wider;
    if (to_observer & class && observed_places & carve_place_bit(made->place))
        observe(made);
}

void carve_observe_strings(void (*observer)(struct carve_bytes, struct carve_bytes))
{
    observe_strings = observer;
}

void carve_pass_on_strings(struct carve_bytes left, struct carve_bytes right)
{
    left.size = carve_min(left.size, CARVE_LONGEST_STRING);
    right.size = carve_min(right.size, CARVE_LONGEST_STRING);
    if (observe_strings)
        observe_strings(left, right);
}

void carve_hide_string_comparisons(void)
{
    if (&is_running_input && !value_profile)
        is_running_input = false;
}

/* The linker's --wrap brings the calls here. They end in a jump, so that libFuzzer sees the program's own address.
 * The usual way out needs no frame. */
#define GATE(name, first, second, class, ...)                                                                          \
    void __real___sanitizer_cov_trace_##name(first left, second right);                                                \
    __attribute__((noinline)) static void observe_##name(first left, second right)                                     \
    {                                                                                                                  \
        observe(&(struct carve_comparison){.place = (uintptr_t)__builtin_return_address(0), __VA_ARGS__});             \
        if (to_engine & (class))                                                                                       \
            __attribute__((musttail)) return __real___sanitizer_cov_trace_##name(left, right);                         \
    }                                                                                                                  \
    void __wrap___sanitizer_cov_trace_##name(first left, second right)                                                 \
    {                                                                                                                  \
        if (to_observer & (class) && observed_places & carve_place_bit((uintptr_t)__builtin_return_address(0)))        \
            __attribute__((musttail)) return observe_##name(left, right);                                              \
        if (to_engine & (class))                                                                                       \
            __attribute__((musttail)) return __real___sanitizer_cov_trace_##name(left, right);                         \
    }
#define GATES(bytes, type, class, constant_class)                                                                      \
    GATE(cmp##bytes, type, type, class, .left = left, .right = right, .size = (bytes))                                 \
    GATE(const_cmp##bytes, type, type, constant_class, .left = left, .right = right, .size = (bytes),                  \
         .is_constant = true)
GATES(1, uint8_t, CARVE_BYTE, CARVE_BYTE_CONSTANT)
GATES(2, uint16_t, CARVE_WIDER, CARVE_WIDER_CONSTANT)
GATES(4, uint32_t, CARVE_WIDER, CARVE_WIDER_CONSTANT)
GATES(8, uint64_t, CARVE_WIDER, CARVE_WIDER_CONSTANT)
/* The list starts with the count of the cases, and their width in bits. */
GATE(switch, uint64_t, uint64_t *, CARVE_WIDER_CONSTANT, .left = left, .right = left,
     .cases = right[0] ? right + 2 : NULL, .case_count = (uint32_t)right[0], .size = (uint8_t)((right[1] + 7) / 8),
     .is_constant = true)

static struct carve_bytes block(const void *start, size_t size)
{
    return (struct carve_bytes){start, size};
}

static struct carve_bytes text(const char *start, size_t limit)
{
    size_t size = 0;
    while (size < carve_min(limit, CARVE_LONGEST_STRING) && start[size])
        size++;
    return block(start, size);
}

/* ASan's interceptors call these. `sized` is the parameter for a size, if there is one. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define STRING_GATE(name, operand, limit, sized, passed)                                                               \
    void __real___sanitizer_weak_hook_##name(void *pc, const void *left, const void *right, sized int result);         \
    void __wrap___sanitizer_weak_hook_##name(void *pc, const void *left, const void *right, sized int result)          \
    {                                                                                                                  \
        if (observe_strings && result)                                                                                 \
            carve_pass_on_strings(operand(left, limit), operand(right, limit));                                        \
        __real___sanitizer_weak_hook_##name(pc, left, right, passed result);                                           \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
#define WITH_COMMA(...) __VA_ARGS__,
STRING_GATE(memcmp, block, size, WITH_COMMA(size_t size), WITH_COMMA(size))
STRING_GATE(strncmp, text, size, WITH_COMMA(size_t size), WITH_COMMA(size))
STRING_GATE(strncasecmp, text, size, WITH_COMMA(size_t size), WITH_COMMA(size))
STRING_GATE(strcmp, text, SIZE_MAX, , )
STRING_GATE(strcasecmp, text, SIZE_MAX, , )
