#include "unit/sanitizer.h"

#include "unit/heap.h"
#include "unit/shadow.h"

typedef uintptr_t word;

size_t carve_libc_malloc_usable_size(void *block);

/* None takes more than six integers or pointers, and without ASan zero is a fair answer for each. */
#define FORWARDED(name)                                                                                                \
    word carve_libc_##name(word a, word b, word c, word d, word e, word f)                                             \
    {                                                                                                                  \
        word (*real)(word, word, word, word, word, word) = CARVE_REAL(name);                                           \
        return real ? real(a, b, c, d, e, f) : 0;                                                                      \
    }

FORWARDED(__asan_addr_is_in_fake_stack)
FORWARDED(__asan_describe_address)
FORWARDED(__asan_get_alloc_stack)
FORWARDED(__asan_get_current_fake_stack)
FORWARDED(__asan_get_free_stack)
FORWARDED(__asan_get_report_access_size)
FORWARDED(__asan_get_report_access_type)
FORWARDED(__asan_get_report_address)
FORWARDED(__asan_get_report_bp)
FORWARDED(__asan_get_report_description)
FORWARDED(__asan_get_report_pc)
FORWARDED(__asan_get_report_sp)
FORWARDED(__asan_get_shadow_mapping)
FORWARDED(__asan_locate_address)
FORWARDED(__asan_print_accumulated_stats)
FORWARDED(__asan_report_error)
FORWARDED(__asan_report_present)
FORWARDED(__asan_set_error_report_callback)
FORWARDED(__asan_update_allocation_context)
FORWARDED(__lsan_disable)
FORWARDED(__lsan_do_leak_check)
FORWARDED(__lsan_do_recoverable_leak_check)
FORWARDED(__lsan_enable)
FORWARDED(__lsan_ignore_object)
FORWARDED(__lsan_register_root_region)
FORWARDED(__lsan_unregister_root_region)
FORWARDED(__sanitizer_finish_switch_fiber)
FORWARDED(__sanitizer_get_current_allocated_bytes)
FORWARDED(__sanitizer_get_estimated_allocated_size)
FORWARDED(__sanitizer_get_free_bytes)
FORWARDED(__sanitizer_get_heap_size)
FORWARDED(__sanitizer_get_unmapped_bytes)
FORWARDED(__sanitizer_print_memory_profile)
FORWARDED(__sanitizer_print_stack_trace)
FORWARDED(__sanitizer_purge_allocator)
FORWARDED(__sanitizer_start_switch_fiber)

/* ASan does not know the blocks of a unit's heap. */
size_t carve_libc___sanitizer_get_allocated_size(void *block)
{
    size_t (*real)(void *) = CARVE_REAL(__sanitizer_get_allocated_size);
    return real && !carve_heap_holds(block) ? real(block) : carve_libc_malloc_usable_size(block);
}

int carve_libc___sanitizer_get_ownership(void *block)
{
    int (*real)(void *) = CARVE_REAL(__sanitizer_get_ownership);
    if (!carve_heap_holds(block))
        return real && real(block);
    return !carve_shadow_offset ||
           ((word)block % 16 == 0 && carve_shadow_of(block)[-1] == CARVE_RED_ZONE &&
            *carve_shadow_of(block) != CARVE_RED_ZONE && *carve_shadow_of(block) != CARVE_FREED_MEMORY);
}
