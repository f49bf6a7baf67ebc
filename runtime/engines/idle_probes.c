/* Lets the system variant run a unit outside the fork server: in a finding's unit test, since none of its functions is
 * inlined, and under an engine for as long as the fuzz variant is being compiled. Its probes only count edges. */
#include "base/base.h"
#include "base/format.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

_Alignas(32) __thread uint8_t carve_arguments[CARVE_MAX_ARGUMENTS * CARVE_CELL_BYTES];

void carve_edge(uint8_t *counter)
{
    ++*counter;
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
void carve_release(uint64_t mark)
{
}
void carve_compare(uint64_t left, uint64_t right)
{
}

uint32_t carve_enter(const void *symbol, uintptr_t caller)
{
    return 0;
}

uint64_t carve_mark(void)
{
    return 0;
}
