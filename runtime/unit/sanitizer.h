/* The stored source is that of a build with ASan, and may call its interface. An exported build may have no ASan, and
 * OSS-Fuzz then refuses any direct call of it. So the interceptors call through pointers, which may be null. */
#ifndef CARVE_SANITIZER_H
#define CARVE_SANITIZER_H

/* The sanitizer's function of this name, or NULL. Being volatile, the pointer never becomes a direct call. */
#define CARVE_REAL(name)                                                                                               \
    ({                                                                                                                 \
        __attribute__((weak)) void real_##name(void) __asm__(#name);                                                   \
        void *volatile address = (void *)real_##name;                                                                  \
        address;                                                                                                       \
    })

#endif
