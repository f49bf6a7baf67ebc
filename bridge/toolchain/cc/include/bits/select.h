/* A fortified FD_SET keeps its check, since a wild descriptor leads far past ASan's red zones. */
#include_next <bits/select.h>
#ifdef __CARVE_FORTIFIED
extern long carve_checked_descriptor(long) __asm__("__fdelt_warn");
#undef __FD_SET
#undef __FD_CLR
#undef __FD_ISSET
#define __FD_SET(d, s) ((void)(__FDS_BITS(s)[carve_checked_descriptor(d)] |= __FD_MASK(d)))
#define __FD_CLR(d, s) ((void)(__FDS_BITS(s)[carve_checked_descriptor(d)] &= ~__FD_MASK(d)))
#define __FD_ISSET(d, s) ((__FDS_BITS(s)[carve_checked_descriptor(d)] & __FD_MASK(d)) != 0)
#endif
