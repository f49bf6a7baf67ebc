#include "recorder/variadic.h"

#include "recorder/objects.h"
#include "recorder/snapshot.h"

/* passes/variadic.py agrees. */
#define WORDS 16
#define FLOAT_REGISTERS 8

static void *cleared_cell(size_t index)
{
    return carve_fill(carve_arguments + index * CARVE_CELL_BYTES, 0, CARVE_CELL_BYTES);
}

void carve_variadic_copy(va_list *rest, size_t first_cell)
{
    va_list words, floats;
    va_copy(words, *rest);
    va_copy(floats, *rest);
    for (size_t i = 0; i < WORDS; i++)
        *(uint64_t *)cleared_cell(first_cell + i) = va_arg(words, uint64_t);
    for (size_t i = first_cell + WORDS; i < carve_min(first_cell + WORDS + FLOAT_REGISTERS, CARVE_MAX_ARGUMENTS); i++)
        *(double *)cleared_cell(i) = va_arg(floats, double);
    va_end(floats);
    va_end(words);
}

void carve_variadic_add_areas(va_list *rest)
{
#if defined(__x86_64__)
    carve_objects_add_local((*rest)->reg_save_area, 6 * 8 + FLOAT_REGISTERS * 16, CARVE_LOCAL_ARGUMENT);
    carve_objects_add_local((*rest)->overflow_arg_area, WORDS * 8, CARVE_LOCAL_GUESSED);
#else
    carve_objects_add_local((uint8_t *)rest->__gr_top + rest->__gr_offs, (size_t)-rest->__gr_offs,
                            CARVE_LOCAL_ARGUMENT);
    carve_objects_add_local((uint8_t *)rest->__vr_top + rest->__vr_offs, (size_t)-rest->__vr_offs,
                            CARVE_LOCAL_ARGUMENT);
    carve_objects_add_local(rest->__stack, WORDS * 8, CARVE_LOCAL_GUESSED);
#endif
}
