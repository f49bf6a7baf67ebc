/* Interceptors for the functions by which a program poisons its own memory, and asks what is poisoned. */
#include "memory/poison.h"
#include "base/sanitizer.h"

static void change_region(void (*real)(const void *, size_t), const uint8_t *start, size_t size)
{
    if (!real)
        return;
    carve_poison_expect_change(start, start + size);
    real(start, size);
    carve_poison_yield(start, start + size, false);
}

void carve_libc___asan_poison_memory_region(const void *start, size_t size)
{
    change_region(CARVE_OPTIONAL(__asan_poison_memory_region), start, size);
}

void carve_libc___asan_unpoison_memory_region(const void *start, size_t size)
{
    change_region(CARVE_OPTIONAL(__asan_unpoison_memory_region), start, size);
}

void carve_libc___sanitizer_annotate_contiguous_container(const void *start, const void *end, const void *old_middle,
                                                          const void *new_middle)
{
    void (*real)(const void *, const void *, const void *, const void *) =
        CARVE_OPTIONAL(__sanitizer_annotate_contiguous_container);
    if (!real)
        return;
    /* Only what lies between the two middles changes. */
    const void *low = old_middle < new_middle ? old_middle : new_middle;
    const void *high = old_middle < new_middle ? new_middle : old_middle;
    carve_poison_expect_change(low, high);
    real(start, end, old_middle, new_middle);
    carve_poison_yield(low, high, false);
}

void carve_libc___sanitizer_annotate_double_ended_contiguous_container(const void *start, const void *end,
                                                                       const void *old_first, const void *old_end,
                                                                       const void *new_first, const void *new_end)
{
    void (*real)(const void *, const void *, const void *, const void *, const void *, const void *) =
        CARVE_OPTIONAL(__sanitizer_annotate_double_ended_contiguous_container);
    if (!real)
        return;
    carve_poison_expect_change(start, end);
    real(start, end, old_first, old_end, new_first, new_end);
    carve_poison_yield(start, end, false);
}

const void *carve_libc___asan_region_is_poisoned(const uint8_t *start, size_t size)
{
    const void *(*real)(const void *, size_t) = CARVE_OPTIONAL(__asan_region_is_poisoned);
    carve_poison_yield(start, start + size, true);
    const void *found = real ? real(start, size) : NULL;
    carve_poison_yield(start, start + size, false);
    return found;
}

int carve_libc___asan_address_is_poisoned(const uint8_t *address)
{
    return carve_libc___asan_region_is_poisoned(address, 1) != NULL;
}

const void *carve_libc___sanitizer_contiguous_container_find_bad_address(const void *start, const void *middle,
                                                                         const void *end)
{
    const void *(*real)(const void *, const void *, const void *) =
        CARVE_OPTIONAL(__sanitizer_contiguous_container_find_bad_address);
    carve_poison_yield(start, end, true);
    const void *found = real ? real(start, middle, end) : NULL;
    carve_poison_yield(start, end, false);
    return found;
}

int carve_libc___sanitizer_verify_contiguous_container(const void *start, const void *middle, const void *end)
{
    return !carve_libc___sanitizer_contiguous_container_find_bad_address(start, middle, end);
}

const void *carve_libc___sanitizer_double_ended_contiguous_container_find_bad_address(const void *start,
                                                                                      const void *first,
                                                                                      const void *last, const void *end)
{
    const void *(*real)(const void *, const void *, const void *, const void *) =
        CARVE_OPTIONAL(__sanitizer_double_ended_contiguous_container_find_bad_address);
    carve_poison_yield(start, end, true);
    const void *found = real ? real(start, first, last, end) : NULL;
    carve_poison_yield(start, end, false);
    return found;
}

int carve_libc___sanitizer_verify_double_ended_contiguous_container(const void *start, const void *first,
                                                                    const void *last, const void *end)
{
    return !carve_libc___sanitizer_double_ended_contiguous_container_find_bad_address(start, first, last, end);
}
