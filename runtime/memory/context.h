/* Builds the carved memory graph in this process. */
#ifndef CARVE_CONTEXT_H
#define CARVE_CONTEXT_H

#include "base/format.h"
#include "base/symbols.h"
#include "base/wire.h"

/* glibc's FILE with its lock and its wide half takes 472 bytes. */
#define CARVE_STREAM_BYTES 640

struct carve_context {
    struct carve_symbol *function;
    int saved_errno;
    const char *locale, *working_folder;
    const struct carve_object_record *objects;
    const struct carve_pointer_record *pointers;
    size_t object_count, pointer_count;
    uint8_t **addresses; /* where each object is in this process */
};

extern const struct carve_context *const carve_context;

/* `libc_state` is where the interceptors keep that object. Returns the rest of the context: its files, descriptors,
 * streams and poisoned stretches. */
struct carve_bytes carve_context_load(struct carve_bytes wire, struct carve_bytes libc_state);
/* The address of `size` bytes inside an object. Dies if they are not. */
uint8_t *carve_context_at(uint64_t object, uint64_t offset, uint64_t size);

#endif
