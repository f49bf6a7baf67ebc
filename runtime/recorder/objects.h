/* Finds the object that an address points into, or just past. */
#ifndef CARVE_OBJECTS_H
#define CARVE_OBJECTS_H

#include "base/format.h"
#include "base/symbols.h"
#include "recorder/threads.h"

struct carve_object {
    enum carve_object_kind kind;
    uint8_t *start;
    size_t size;
    const char *name;
    const struct carve_symbol *symbol;
};

/* passes/probes.py has the same numbers. */
enum carve_local_origin {
    CARVE_LOCAL_FIXED,
    CARVE_LOCAL_DYNAMIC,
    CARVE_LOCAL_ARGUMENT,
    CARVE_LOCAL_GUESSED, /* its end is not known, so it yields to any object that it overlaps */
};

struct carve_local {
    uint8_t *start;
    size_t size;
    enum carve_local_origin origin;
};

/* More than fit on a stack of the usual size. */
#define CARVE_MAX_LOCALS ((size_t)1 << 22)

static inline void carve_objects_add_local(void *start, size_t size, enum carve_local_origin origin)
{
    struct carve_thread *thread = carve_this_thread;
    if (thread->local_count < CARVE_MAX_LOCALS)
        thread->locals[thread->local_count++] = (struct carve_local){start, size, origin};
}

/* Once, in the fork server. */
void carve_objects_init(void);
/* In a run that will look for objects, before the program allocates. */
void carve_objects_track_heap(void);
/* In a run that follows frames. */
void carve_objects_track_locals(struct carve_thread *thread);
/* Adds an object from mmap or of the process's start. A size of zero removes it. */
void carve_objects_set(enum carve_object_kind kind, void *start, size_t size);
/* Before a series of look-ups, which are made with the journal locked. */
void carve_objects_prepare(void);
bool carve_object_at(uintptr_t address, struct carve_object *object);
/* False for a global that the runtime handles in another way, and for one in read-only memory. */
bool carve_object_of_symbol(const struct carve_symbol *symbol, struct carve_object *object);

static inline bool carve_object_is_readable(const struct carve_object *object)
{
    return object->kind <= CARVE_CONSTANT;
}

#endif
