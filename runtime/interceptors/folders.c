/* Interceptors for the functions of libc that list a folder. They tell the recorder which files belong to the input. */
#include <dirent.h>
#include <fcntl.h>
#include <fts.h>
#include <ftw.h>
#include <glob.h>

#include "base/observe.h"

typedef int (*entry_filter)(const struct dirent *);
typedef int (*entry_order)(const struct dirent **, const struct dirent **);

DIR *carve_libc_opendir(const char *path)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LIST);
    return opendir(path);
}

DIR *carve_libc_fdopendir(int folder)
{
    carve_observe_path(folder, ".", CARVE_ACCESS_LIST);
    return fdopendir(folder);
}

int carve_libc_scandirat(int folder, const char *path, struct dirent ***entries, entry_filter filter, entry_order order)
{
    carve_observe_path(folder, path, CARVE_ACCESS_LIST);
    return scandirat(folder, path, entries, filter, order);
}
CARVE_ALIAS(scandirat64, scandirat);

int carve_libc_scandir(const char *path, struct dirent ***entries, entry_filter filter, entry_order order)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_LIST);
    return scandir(path, entries, filter, order);
}
CARVE_ALIAS(scandir64, scandir);

int carve_libc_glob(const char *pattern, int flags, int (*on_error)(const char *, int), glob_t *found)
{
    carve_observe_path(AT_FDCWD, pattern, CARVE_ACCESS_GLOB);
    return glob(pattern, flags, on_error, found);
}
CARVE_ALIAS(glob64, glob);

int carve_libc_ftw(const char *path, int (*visit)(const char *, const struct stat *, int), int descriptors)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_WALK);
    return ftw(path, visit, descriptors);
}
CARVE_ALIAS(ftw64, ftw);

int carve_libc_nftw(const char *path, int (*visit)(const char *, const struct stat *, int, struct FTW *),
                    int descriptors, int flags)
{
    carve_observe_path(AT_FDCWD, path, CARVE_ACCESS_WALK);
    return nftw(path, visit, descriptors, flags);
}
CARVE_ALIAS(nftw64, nftw);

FTS *carve_libc_fts_open(char *const *paths, int options, int (*order)(const FTSENT **, const FTSENT **))
{
    for (char *const *path = paths; *path; path++)
        carve_observe_path(AT_FDCWD, *path, CARVE_ACCESS_WALK);
    return fts_open(paths, options, order);
}
CARVE_ALIAS(fts64_open, fts_open);
