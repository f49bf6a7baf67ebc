#include "process/plugins.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef void (*constructor)(int argc, char **argv, char **environment);
typedef void (*destructor)(void);

struct export
{
    const char *name;
    void *address;
};

/* A handle is the address of a row. A library has one for each name by which it is loaded. */
struct plugin {
    const char *name;
    const struct export *exports;
    bool *is_loaded;
    const constructor *first_constructor, *constructors_end;
    const destructor *first_destructor, *destructors_end;
};

/* Both lists end with a row that has no name. */
extern const struct plugin carve_plugins[] __attribute__((weak));
static __thread char error[256] __attribute__((tls_model("initial-exec")));
static __thread bool has_error __attribute__((tls_model("initial-exec")));

/* A relative name may be given with the working folder in front. */
static bool is_named(const struct plugin *plugin, const char *name)
{
    size_t size = strlen(name), own = strlen(plugin->name);
    return size >= own && (size == own || name[size - own - 1] == '/') &&
           !carve_differs(name + size - own, plugin->name, own);
}

static void destruct(int status, void *row)
{
    const struct plugin *plugin = row;
    (void)status;
    for (const destructor *next = plugin->destructors_end; next > plugin->first_destructor;)
        (*--next)();
}

void *carve_plugin_open(const char *name, int flags, bool is_programs)
{
    const struct plugin *plugin = name ? carve_plugins : NULL;
    while (plugin && plugin->name && !is_named(plugin, name))
        plugin++;
    if (!plugin || !plugin->name || (flags & RTLD_NOLOAD && !*plugin->is_loaded))
        return NULL;
    if (!__atomic_exchange_n(plugin->is_loaded, true, __ATOMIC_ACQ_REL)) {
        if (is_programs)
            on_exit(destruct, (void *)plugin);
        for (const constructor *next = plugin->first_constructor; next < plugin->constructors_end; next++)
            (*next)(0, environ, environ);
    }
    return (void *)plugin;
}

static const struct plugin *plugin_of(const void *handle)
{
    for (const struct plugin *plugin = carve_plugins; plugin && plugin->name; plugin++)
        if (plugin == handle)
            return plugin;
    return NULL;
}

static void *exported(const struct plugin *plugin, const char *name)
{
    const struct export *export = plugin->exports;
    size_t size = strlen(name);
    while (export->name && (strlen(export->name) != size || carve_differs(export->name, name, size)))
        export ++;
    return export->address;
}

void *carve_plugin_symbol(void *handle, const char *name, void *(*real)(void *, const char *))
{
    const struct plugin *plugin = plugin_of(handle);
    void *address = plugin ? exported(plugin, name) : real(handle, name);
    if (plugin && (has_error = !address))
        snprintf(error, sizeof error, "%s: undefined symbol: %s", plugin->name, name);
    if (handle == RTLD_DEFAULT)
        for (plugin = carve_plugins; !address && plugin && plugin->name; plugin++)
            address = *plugin->is_loaded ? exported(plugin, name) : NULL;
    return address;
}

int carve_plugin_close(void *handle, int (*real)(void *))
{
    return plugin_of(handle) ? 0 : real(handle);
}

char *carve_plugin_error(char *(*real)(void))
{
    bool had_error = has_error;
    has_error = false;
    return had_error ? error : real();
}
