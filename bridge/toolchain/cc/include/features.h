/* carve-cc finds this before the C library's own, from which every header of glibc learns whether to fortify. So a
 * source may define _FORTIFY_SOURCE where and how it likes, and its calls stay ones that AddressSanitizer checks. */
#if __has_include_next(<features.h>)
#include_next <features.h>
#undef __USE_FORTIFY_LEVEL
#define __USE_FORTIFY_LEVEL 0
#endif
