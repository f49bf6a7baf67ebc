/* The program's environment during a unit's call. libc's own setenv would keep every value for ever, and reallocate a
 * list that the engine still uses. These take the list and its strings from the unit's heap, which a reset empties. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/observe.h"
#include "call/state.h"
#include "memory/heap.h"

char *carve_libc_getenv(const char *name)
{
    char *value = getenv(name);
    carve_observe_text(value);
    if (!value)
        carve_observe_unset_variable(name);
    return value;
}
CARVE_ALIAS(secure_getenv, getenv);

int carve_libc_putenv(char *entry)
{
    const char *equals = carve_calling ? strchr(entry, '=') : NULL;
    if (!equals)
        return putenv(entry);
    size_t count = 0;
    for (; environ && environ[count]; count++)
        if (strncmp(environ[count], entry, (size_t)(equals + 1 - entry)) == 0) {
            environ[count] = entry;
            return 0;
        }
    char **longer = (char **)carve_heap_allocate((count + 2) * sizeof(char *), 16);
    carve_copy((void *)longer, (void *)environ, count * sizeof(char *));
    longer[count] = entry;
    longer[count + 1] = NULL;
    environ = longer;
    return 0;
}

int carve_libc_setenv(const char *name, const char *value, int overwrite)
{
    if (!carve_calling)
        return setenv(name, value, overwrite);
    if (!name || !name[0] || strchr(name, '=')) {
        errno = EINVAL;
        return -1;
    }
    if (!overwrite && getenv(name))
        return 0;
    size_t name_size = strlen(name), value_size = strlen(value) + 1;
    char *entry = carve_heap_allocate(name_size + 1 + value_size, 16);
    carve_copy(entry, name, name_size);
    entry[name_size] = '=';
    carve_copy(entry + name_size + 1, value, value_size);
    return carve_libc_putenv(entry);
}
