/* The functions of the sanitizer that a process may lack: an exported build may have no ASan, and an older ASan not
 * all of them. OSS-Fuzz refuses a build without ASan that has any direct call of it, so all are called through
 * pointers. The other half of a --wrap is no such function, and is declared beside its wrapper. */
#ifndef CARVE_SANITIZER_H
#define CARVE_SANITIZER_H

#include "base/base.h"
#include "base/private_symbols.h"

/* The function, or NULL. The empty statement keeps the compiler from making a direct call of the pointer. */
#define CARVE_OPTIONAL(name)                                                                                           \
    ({                                                                                                                 \
        __typeof__(&carve_optional_##name) function = carve_optional_##name;                                           \
        __asm__("" : "+r"(function));                                                                                  \
        function;                                                                                                      \
    })

#define CARVE_DECLARE_AS(symbol, result, name, ...)                                                                    \
    __attribute__((weak)) result carve_optional_##name(__VA_ARGS__) __asm__(symbol)
#define CARVE_DECLARE(result, name, ...) CARVE_DECLARE_AS(#name, result, name, __VA_ARGS__)

/* The allocator. */
CARVE_DECLARE(void, __interceptor_free, void *block);
CARVE_DECLARE(void *, __interceptor_realloc, void *block, size_t size);
CARVE_DECLARE(size_t, __sanitizer_get_allocated_size, void *block);
CARVE_DECLARE(int, __sanitizer_get_ownership, void *block);
CARVE_DECLARE(int, __sanitizer_install_malloc_and_free_hooks, void (*on_malloc)(const volatile void *, size_t),
              void (*on_free)(const volatile void *));
CARVE_DECLARE_AS(CARVE_PRIVATE_CONTEXT_SIZE, void, set_malloc_context_size, uint32_t frames);

/* Reports. */
CARVE_DECLARE(void, __sanitizer_set_report_fd, void *fd);
CARVE_DECLARE(void, __sanitizer_symbolize_pc, void *pc, const char *format, char *text, size_t size);

/* The shadow. */
CARVE_DECLARE(void, __asan_get_shadow_mapping, size_t *scale, size_t *offset);
CARVE_DECLARE(void, __asan_handle_no_return, void);
CARVE_DECLARE(void, __asan_loadN, const void *start, size_t size);
CARVE_DECLARE(void, __asan_storeN, const void *start, size_t size);
CARVE_DECLARE(void, __asan_poison_memory_region, const void *start, size_t size);
CARVE_DECLARE(void, __asan_unpoison_memory_region, const void *start, size_t size);
CARVE_DECLARE(const void *, __asan_region_is_poisoned, const void *start, size_t size);
CARVE_DECLARE(void, __sanitizer_annotate_contiguous_container, const void *, const void *, const void *, const void *);
CARVE_DECLARE(void, __sanitizer_annotate_double_ended_contiguous_container, const void *, const void *, const void *,
              const void *, const void *, const void *);
CARVE_DECLARE(const void *, __sanitizer_contiguous_container_find_bad_address, const void *, const void *,
              const void *);
CARVE_DECLARE(const void *, __sanitizer_double_ended_contiguous_container_find_bad_address, const void *, const void *,
              const void *, const void *);

/* What only the program calls. None takes more than six integers or pointers, and without ASan zero is a fair answer
 * for each. */
/* clang-format off */
#define CARVE_FORWARDED_FUNCTIONS(each)                                                                                \
    each(__asan_addr_is_in_fake_stack)                                                                                 \
    each(__asan_describe_address)                                                                                      \
    each(__asan_get_alloc_stack)                                                                                       \
    each(__asan_get_current_fake_stack)                                                                                \
    each(__asan_get_free_stack)                                                                                        \
    each(__asan_get_report_access_size)                                                                                \
    each(__asan_get_report_access_type)                                                                                \
    each(__asan_get_report_address)                                                                                    \
    each(__asan_get_report_bp)                                                                                         \
    each(__asan_get_report_description)                                                                                \
    each(__asan_get_report_pc)                                                                                         \
    each(__asan_get_report_sp)                                                                                         \
    each(__asan_locate_address)                                                                                        \
    each(__asan_print_accumulated_stats)                                                                               \
    each(__asan_report_error)                                                                                          \
    each(__asan_report_present)                                                                                        \
    each(__asan_set_error_report_callback)                                                                             \
    each(__asan_update_allocation_context)                                                                             \
    each(__lsan_disable)                                                                                               \
    each(__lsan_do_leak_check)                                                                                         \
    each(__lsan_do_recoverable_leak_check)                                                                             \
    each(__lsan_enable)                                                                                                \
    each(__lsan_ignore_object)                                                                                         \
    each(__lsan_register_root_region)                                                                                  \
    each(__lsan_unregister_root_region)                                                                                \
    each(__sanitizer_finish_switch_fiber)                                                                              \
    each(__sanitizer_get_current_allocated_bytes)                                                                      \
    each(__sanitizer_get_estimated_allocated_size)                                                                     \
    each(__sanitizer_get_free_bytes)                                                                                   \
    each(__sanitizer_get_heap_size)                                                                                    \
    each(__sanitizer_get_unmapped_bytes)                                                                               \
    each(__sanitizer_print_memory_profile)                                                                             \
    each(__sanitizer_print_stack_trace)                                                                                \
    each(__sanitizer_purge_allocator)                                                                                  \
    each(__sanitizer_start_switch_fiber)
/* clang-format on */
#define CARVE_DECLARE_FORWARDED(name)                                                                                  \
    CARVE_DECLARE(uintptr_t, name, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t, uintptr_t);
CARVE_FORWARDED_FUNCTIONS(CARVE_DECLARE_FORWARDED)

#endif
