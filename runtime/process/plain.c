/* All that the plain variant has of ours, besides the rest of this folder: the world as the user's own
 * build finds it, within the sandbox. The linker's --wrap brings the program's calls here. */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "process/again.h"
#include "process/faults.h"
#include "process/plugins.h"
#include "process/redirect.h"
#include "process/reports.h"

#define WRAPPED(type, name, parameters)                                                                                \
    type __real_##name parameters;                                                                                     \
    type __wrap_##name parameters
#define TEMPORARY(type, name, parameters, arguments)                                                                   \
    WRAPPED(type, name, parameters)                                                                                    \
    {                                                                                                                  \
        carve_redirect_pattern(pattern);                                                                               \
        return __real_##name arguments;                                                                                \
    }
#define TAKES_PATH(type, name, parameters, arguments)                                                                  \
    WRAPPED(type, name, parameters)                                                                                    \
    {                                                                                                                  \
        path = carve_redirect(path, executable);                                                                       \
        return __real_##name arguments;                                                                                \
    }

static const char *executable;

/* Before the program's own constructors. The variables stay where they are, and leave the program's environment. */
__attribute__((constructor(101))) static void start(int argc, char **argv)
{
    static char folder[PATH_MAX];
    const char *reports = getenv("CARVE_REPORTS");
    executable = getenv("CARVE_EXECUTABLE");
    carve_base_init();
    carve_again_set_paths(executable, argc && !carve_again_has_happened() ? argv[0] : NULL);
    carve_again_init();
    carve_redirect_set_folder(getcwd(folder, sizeof folder) ? folder : "");
    if (reports)
        carve_reports_direct_to(reports);
    unsetenv("CARVE_REPORTS");
    unsetenv("CARVE_EXECUTABLE");
    carve_faults_watch();
}

__attribute__((visibility("default"))) void __asan_on_error(void)
{
    carve_reports_prepare();
}

TEMPORARY(int, mkstemp, (char *pattern), (pattern))
TEMPORARY(int, mkstemp64, (char *pattern), (pattern))
TEMPORARY(int, mkostemp, (char *pattern, int flags), (pattern, flags))
TEMPORARY(int, mkostemp64, (char *pattern, int flags), (pattern, flags))
TEMPORARY(int, mkstemps, (char *pattern, int suffix_size), (pattern, suffix_size))
TEMPORARY(int, mkstemps64, (char *pattern, int suffix_size), (pattern, suffix_size))
TEMPORARY(int, mkostemps, (char *pattern, int suffix_size, int flags), (pattern, suffix_size, flags))
TEMPORARY(int, mkostemps64, (char *pattern, int suffix_size, int flags), (pattern, suffix_size, flags))
TEMPORARY(char *, mkdtemp, (char *pattern), (pattern))
TAKES_PATH(char *, realpath, (const char *path, char *resolved), (path, resolved))
TAKES_PATH(char *, canonicalize_file_name, (const char *path), (path))
TAKES_PATH(FILE *, fopen, (const char *path, const char *mode), (path, mode))
TAKES_PATH(FILE *, fopen64, (const char *path, const char *mode), (path, mode))
/* The ABIs pass an unnamed mode as they do a named one. */
TAKES_PATH(int, open, (const char *path, int flags, mode_t mode), (path, flags, mode))
TAKES_PATH(int, open64, (const char *path, int flags, mode_t mode), (path, flags, mode))

#define REMOVES(type, name, parameters)                                                                                \
    WRAPPED(type, name, parameters)                                                                                    \
    {                                                                                                                  \
        return __real_##name(carve_redirect(path, NULL));                                                              \
    }
REMOVES(int, unlink, (const char *path))
REMOVES(int, remove, (const char *path))

#define SPAWNS(type, name)                                                                                             \
    WRAPPED(type, name,                                                                                                \
            (pid_t * child, const char *path, const posix_spawn_file_actions_t *actions,                               \
             const posix_spawnattr_t *attributes, char *const argv[], char *const variables[]))                        \
    {                                                                                                                  \
        return carve_again_is_own(path)                                                                                \
                   ? carve_again_start(argv, variables, __real_##name, child, actions, attributes)                     \
                   : __real_##name(child, path, actions, attributes, argv, variables);                                 \
    }
SPAWNS(int, posix_spawn)
SPAWNS(int, posix_spawnp)

WRAPPED(FILE *, tmpfile, (void))
{
    int fd = carve_nameless_file();
    return fd < 0 ? NULL : fdopen(fd, "w+");
}

WRAPPED(FILE *, tmpfile64, (void))
{
    return __wrap_tmpfile();
}

WRAPPED(ssize_t, readlinkat, (int folder, const char *path, char *buffer, size_t size))
{
    return carve_redirect_link(folder, path, buffer, size, executable, __real_readlinkat);
}

WRAPPED(ssize_t, readlink, (const char *path, char *buffer, size_t size))
{
    return __wrap_readlinkat(AT_FDCWD, path, buffer, size);
}

WRAPPED(long, syscall, (long number, long first, long second, long third, long fourth, long fifth, long sixth))
{
    if (number == SYS_exit_group)
        carve_faults_before_end();
    return __real_syscall(number, first, second, third, fourth, fifth, sixth);
}

WRAPPED(unsigned long, getauxval, (unsigned long type))
{
    return type == AT_EXECFN && executable ? (uintptr_t)executable : __real_getauxval(type);
}

WRAPPED(void *, dlopen, (const char *name, int flags))
{
    void *plugin = carve_plugin_open(name, flags, true);
    return plugin ? plugin : __real_dlopen(name, flags);
}

WRAPPED(void *, dlsym, (void *handle, const char *name))
{
    return carve_plugin_symbol(handle, name, __real_dlsym);
}

WRAPPED(int, dlclose, (void *handle))
{
    return carve_plugin_close(handle, __real_dlclose);
}

WRAPPED(char *, dlerror, (void))
{
    return carve_plugin_error(__real_dlerror);
}
