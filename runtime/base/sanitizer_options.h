/* The one table of ASan's options. bridge/system/sanitizer.py reads it too, so each is one literal on one line. */
#ifndef CARVE_SANITIZER_OPTIONS_H
#define CARVE_SANITIZER_OPTIONS_H

/* For every run. An allocation that is refused returns NULL, as without ASan, and a bug may lie behind that. */
#define CARVE_ASAN_ALWAYS "allocator_may_return_null=1:detect_odr_violation=0"
/* A deliberate end gets a stack too. */
#define CARVE_ASAN_SIGNALS "handle_abort=1:handle_sigill=1:handle_sigtrap=1"
/* For reports that carve-bridge reads, and symbolizes itself. */
#define CARVE_ASAN_PARSED "symbolize=0:print_legend=0:print_stacktrace=1:malloc_context_size=16:color=never"
/* A frame that has returned stays poisoned for up to 1,024 calls. ASan's usual room would cost a short run many pages.
 */
#define CARVE_ASAN_RETURNS "max_uar_stack_size_log=16"
/* What a unit leaves allocated is its caller's to free, and its frames must lie on the real stack. */
#define CARVE_ASAN_UNIT "detect_leaks=0:detect_stack_use_after_return=0"
/* The program's heap is the runtime's own, so ASan's allocator serves only the engine, and need not be thorough. */
#define CARVE_ASAN_ENGINE "malloc_context_size=2:quarantine_size_mb=1:thread_local_quarantine_size_kb=16"

#endif
