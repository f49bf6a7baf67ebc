/* The variables of the shared C++ library: `std::cin` and its buffer, locales, guards. They are carved and reset as the
 * program's are, in one object for each file of the library. A C program has none.
 * A context holds only the words that have changed since the start, so it has no address that is this process's alone.
 */
#ifndef CARVE_LIBRARY_DATA_H
#define CARVE_LIBRARY_DATA_H

#include "base/base.h"

struct carve_library_data {
    const char *name;
    uintptr_t *words, *at_start, *programs, *engines;
    size_t size;     /* in bytes */
    uint64_t layout; /* differs between builds of the library */
};

/* Once the library has set itself up. */
void carve_library_data_add(const char *name, uintptr_t start, uintptr_t end, uint64_t layout);
/* Null past the last. */
const struct carve_library_data *carve_library_data(size_t number);
const struct carve_library_data *carve_library_data_at(uintptr_t address);
const struct carve_library_data *carve_library_data_named(const char *name);

/* Valid until the next call. A word that leads to a standard stream counts as changed, since a unit has its own. */
const uint8_t *carve_library_data_changes(const struct carve_library_data *data);
/* Once the changes have been written in the place of the variables, this makes variables of them again. */
void carve_library_data_complete(const struct carve_library_data *data);

/* An engine may use the library too, so the program's variables are in place only between these two. The next entry
 * has the changes made meanwhile only if they are kept. */
void carve_library_data_enter(void);
void carve_library_data_leave(bool keep);

#endif
