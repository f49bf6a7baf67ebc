/* The one table of what we use of the sanitizer and of libFuzzer that is not their interface. Each may have another
 * name in another clang. bridge/toolchain/private_symbols.py reads this: a comment says what is lost without the
 * symbols that follow it, any one of which will do. */
#ifndef CARVE_PRIVATE_SYMBOLS_H
#define CARVE_PRIVATE_SYMBOLS_H

/* clang-format off */
/* asan: each bad access ends the harness, and no call can be carved faithfully */
#define CARVE_PRIVATE_ACCESS "_ZN6__asan18ReportGenericErrorEmmmmbmjb"
/* asan: each double free ends the harness */
#define CARVE_PRIVATE_DOUBLE_FREE "_ZN6__asan16ReportDoubleFreeEmPN11__sanitizer18BufferedStackTraceE"
/* asan: each bad free ends the harness */
#define CARVE_PRIVATE_BAD_FREE "_ZN6__asan21ReportFreeNotMallocedEmPN11__sanitizer18BufferedStackTraceE"
/* asan: each negative size ends the harness */
#define CARVE_PRIVATE_SIZE "_ZN6__asan32ReportStringFunctionSizeOverflowEmmPN11__sanitizer18BufferedStackTraceE"
#define CARVE_PRIVATE_SIZE_23 "_ZN6__asan32ReportStringFunctionSizeOverflowEmmbPN11__sanitizer18BufferedStackTraceE"
/* asan: each overlapping copy ends the harness */
#define CARVE_PRIVATE_OVERLAP "_ZN6__asan39ReportStringFunctionMemoryRangesOverlapEPKcS1_mS1_mPN11__sanitizer18BufferedStackTraceE"
/* asan: a block of gigabytes takes seconds */
#define CARVE_PRIVATE_POISON "_ZN6__asan12PoisonShadowEmmh"
/* asan: a crash is not seen if the program has used up its descriptors */
#define CARVE_PRIVATE_OPEN "_ZN11__sanitizer8OpenFileEPKcNS_14FileAccessModeEPi"
/* asan: before clang 18, one start in four may crash */
#define CARVE_PRIVATE_ALLOCATOR "_ZN6__asan19InitializeAllocatorERKNS_16AllocatorOptionsE"
/* asan: short runs take a fifth longer */
#define CARVE_PRIVATE_CONTEXT_SIZE "_ZN6__asan20SetMallocContextSizeEj"
/* fuzzer: comparisons of strings slow the harness */
#define CARVE_PRIVATE_IS_RUNNING "_ZN6fuzzer19RunningUserCallbackE"
/* clang-format on */

#endif
