/* carve-cc finds this before the C library's own, from which every header of glibc learns whether to fortify. So a
 * source may define _FORTIFY_SOURCE where and how it likes, and its calls stay ones that AddressSanitizer checks. The
 * pragma has passes/fortify.py add what ASan does not. */
#if __has_include_next(<features.h>)
#include_next <features.h>
#if defined __OPTIMIZE__ && !defined __CARVE_FORTIFIED && __USE_FORTIFY_LEVEL + __CARVE_FORTIFY_FLAG > 0
#define __CARVE_FORTIFIED
#if __USE_FORTIFY_LEVEL > 2 || __CARVE_FORTIFY_FLAG > 2
#pragma carve fortify 3
#elif __USE_FORTIFY_LEVEL > 1 || __CARVE_FORTIFY_FLAG > 1
#pragma carve fortify 2
#else
#pragma carve fortify 1
#endif
#endif
#undef __USE_FORTIFY_LEVEL
#define __USE_FORTIFY_LEVEL 0
#endif
