/* For a finding's unit test. It has no engine, so a failure ends it with the sanitizer's report. It uses the system
 * variant, in which no function is inlined, and has no use for that variant's probes. */
#include "base/format.h"
#include "engines/asan_options.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

_Alignas(32) __thread uint8_t carve_arguments[CARVE_MAX_ARGUMENTS * CARVE_CELL_BYTES];

void carve_edge(const uint8_t *counter)
{
}
void carve_entered(void)
{
}
void carve_local(uint8_t *start, uint64_t size, uint32_t origin)
{
}
void carve_variadic(void *rest, uint32_t first_cell)
{
}
void carve_leave(uint32_t frame, uint64_t result)
{
}
void carve_resume(uint32_t frame)
{
}
void carve_compare(uint64_t left, uint64_t right)
{
}

uint32_t carve_enter(const void *symbol, uintptr_t caller)
{
    return 0;
}

CARVE_SANITIZER_OPTIONS("handle_abort=1:handle_sigill=1")
