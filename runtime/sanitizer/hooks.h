/* The two places where the runtime steps in front of the sanitizer for the whole process. */
#ifndef CARVE_HOOKS_H
#define CARVE_HOOKS_H

#include "base/base.h"

/* libc frees and reallocates the program's blocks, so blocks in this range must not reach its allocator. */
struct carve_heap_hooks {
    uintptr_t start;
    size_t size;
    void (*free)(void *block);
    void *(*realloc)(void *block, size_t size);
};

/* These run before ASan reports an error, and need not return. Each may be NULL. */
struct carve_error_hooks {
    /* True means that the access is fine. */
    bool (*bad_access)(uintptr_t pc, uintptr_t frame, uintptr_t address, size_t size, bool write);
    void (*bad_call)(const char *kind, uintptr_t frame);
    void (*reporting)(void);
};

/* Visible, since under atheris their callers lie in another library. */
__attribute__((visibility("default"))) void carve_hook_heap(struct carve_heap_hooks hooks);
__attribute__((visibility("default"))) void carve_hook_errors(struct carve_error_hooks hooks);

#endif
