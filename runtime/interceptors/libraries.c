/* Interceptors for loading libraries. The recorder is told of those that are not linked in. */
#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <string.h>

#include "base/observe.h"
#include "call/state.h"
#include "process/plugins.h"

void *carve_libc_dlopen(const char *name, int flags)
{
    /* So the file comes along with the input, where the user's own build will look for it. */
    if (name && name[0] != '/' && strchr(name, '/'))
        carve_observe_path(AT_FDCWD, name, CARVE_ACCESS_LOOK);
    void *library = carve_plugin_open(name, flags, !carve_calling);
    if (library)
        return library;
    library = dlopen(name, flags);
    if (name && !carve_calling)
        carve_observe_library(name, library ? ((const struct link_map *)library)->l_name : "");
    return library;
}

void *carve_libc_dlsym(void *handle, const char *name)
{
    return carve_plugin_symbol(handle, name, dlsym);
}

int carve_libc_dlclose(void *handle)
{
    return carve_plugin_close(handle, dlclose);
}

char *carve_libc_dlerror(void)
{
    return carve_plugin_error(dlerror);
}
