/* What a build with _FORTIFY_SOURCE checks and ASan does not. passes/fortify.py adds the calls. */
#include <stdlib.h>

#include "base/observe.h"
#include "call/outcome.h"

static _Noreturn void fail(void)
{
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    carve_fail("fortify-buffer-overflow", 0, frame, frame);
    carve_observe_limit(CARVE_LIMIT_FORTIFIED);
    abort();
}

/* A function of libc was told that it may write `count` items. */
void carve_fortify_size(size_t room, size_t count, size_t unit)
{
    if (room != SIZE_MAX && unit && count > room / unit)
        fail();
}

/* It has written a string. */
void carve_fortify_text(size_t room, const uint8_t *text, size_t unit)
{
    for (size_t at = 0, zeros = 0; at < room; at++) {
        zeros = (at % unit ? zeros : 0) + !text[at];
        if (zeros == unit)
            return;
    }
    fail();
}
