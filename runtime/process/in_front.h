/* For a function that stands in front of libc's in every variant. The plain one gets the program's calls by the
 * linker's --wrap, and compiles the file once more, through plain_calls.c. */
#ifndef CARVE_IN_FRONT_H
#define CARVE_IN_FRONT_H

/* libc's own is weak, since an older one may lack it. The program then does not call it. */
#ifdef CARVE_PLAIN
#define CARVE_OURS(name) __wrap_##name
#define CARVE_SYMBOL_OF(name) "__real_" #name
#else
#define CARVE_OURS(name) carve_libc_##name
#define CARVE_SYMBOL_OF(name) #name
#endif
#define CARVE_LIBCS(name) carve_libcs_##name
/* NOLINTBEGIN(bugprone-macro-parentheses): the parameters bring their own */
#define IN_FRONT(type, name, parameters)                                                                               \
    __attribute__((weak)) type CARVE_LIBCS(name)                                                                       \
    parameters __asm__(CARVE_SYMBOL_OF(name));                                                                         \
    type CARVE_OURS(name) parameters
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
