/* The unnamed arguments of a variadic call. `rest` is a list that has just been started. */
#ifndef CARVE_VARIADIC_H
#define CARVE_VARIADIC_H

#include <stdarg.h>
#include <stddef.h>

/* Into the block of arguments: the integer registers and the start of the stack, and then the float registers. */
void carve_variadic_copy(va_list *rest, size_t first_cell);
/* Makes objects of what the list points to, for callees that are handed it. */
void carve_variadic_add_areas(va_list *rest);

#endif
