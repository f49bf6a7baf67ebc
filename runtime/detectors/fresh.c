/* Fills each fresh variable and block, so that a run's way depends on the pattern if it depends on them. */
#define CARVE_PLAIN
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "detectors/trace.h"
#include "process/in_front.h"

/* More is mostly asked for because of a wild count, and then never touched. */
#define MOST_FILLED_BYTES ((size_t)4 << 20)

void carve_fresh(void *start, size_t size, const char *name)
{
    struct carve_trace *trace = carve_trace;
    if (!trace || !start)
        return;
    uint64_t number = trace->fills++;
    memset(start, number < trace->patterned_fills ? (int)trace->pattern : 0, carve_min(size, MOST_FILLED_BYTES));
    if (number == trace->last_fill) {
        trace->size = size;
        strncpy(trace->name, name, sizeof trace->name - 1);
        carve_trace_end_here();
    }
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the arguments bring their own */
#define ALLOCATES(type, name, parameters, arguments)                                                                   \
    IN_FRONT(type, name, parameters)                                                                                   \
    {                                                                                                                  \
        void *block = CARVE_LIBCS(name) arguments;                                                                     \
        carve_fresh(block, size, "");                                                                                  \
        return block;                                                                                                  \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
ALLOCATES(void *, malloc, (size_t size), (size))
ALLOCATES(void *, memalign, (size_t alignment, size_t size), (alignment, size))
ALLOCATES(void *, aligned_alloc, (size_t alignment, size_t size), (alignment, size))
ALLOCATES(void *, _Znwm, (size_t size), (size))
ALLOCATES(void *, _Znam, (size_t size), (size))
ALLOCATES(void *, _ZnwmRKSt9nothrow_t, (size_t size, const void *tag), (size, tag))
ALLOCATES(void *, _ZnamRKSt9nothrow_t, (size_t size, const void *tag), (size, tag))

IN_FRONT(int, posix_memalign, (void **block, size_t alignment, size_t size))
{
    int error = CARVE_LIBCS(posix_memalign)(block, alignment, size);
    carve_fresh(error ? NULL : *block, size, "");
    return error;
}

/* It has a branch for NULL, and LeakSanitizer ends with no stack on a wild pointer. */
IN_FRONT(void, free, (void *block))
{
    carve_trace_step((uintptr_t)__builtin_return_address(0), block != NULL);
    CARVE_LIBCS(free)(block);
}

IN_FRONT(void *, realloc, (void *old, size_t size))
{
    carve_trace_step((uintptr_t)__builtin_return_address(0), old != NULL);
    size_t kept = old ? malloc_usable_size(old) : 0;
    uint8_t *block = CARVE_LIBCS(realloc)(old, size);
    if (block && size > kept)
        carve_fresh(block + kept, size - kept, "");
    return block;
}

IN_FRONT(void *, reallocarray, (void *old, size_t count, size_t size))
{
    size_t total;
    return CARVE_OURS(realloc)(old, __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total);
}

/* libc's own have no frame pointer, so the stack of a leak would lack their caller. */
IN_FRONT(char *, strndup, (const char *text, size_t limit))
{
    size_t length = strnlen(text, limit);
    char *copy = calloc(length + 1, 1);
    return copy ? memcpy(copy, text, length) : NULL;
}

IN_FRONT(char *, strdup, (const char *text))
{
    return CARVE_OURS(strndup)(text, strlen(text));
}
