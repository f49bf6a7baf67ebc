/* Paths that would mean something else in a variant than in the user's own build: the executable, which lies in a
 * cache, and /tmp and /dev/shm, which the sandbox refuses. */
#ifndef CARVE_REDIRECT_H
#define CARVE_REDIRECT_H

#include <limits.h>
#include <sys/types.h>

#include "base/base.h"

void carve_redirect_set_folder(const char *folder);
/* Where the run has what would be /dev/shm/PREFIXNAME. */
const char *carve_redirect_shared_in(char moved[PATH_MAX], const char *prefix, const char *name);
/* The path to use in the place of `path`. `executable` is the user's program, or NULL if that is not known. */
const char *carve_redirect_in(char moved[PATH_MAX], const char *path, const char *executable);
/* The results lie in the caller's frame. A library that atheris loads has no room for a thread-local buffer. */
#define carve_redirect_shared(...) carve_redirect_shared_in(__builtin_alloca(PATH_MAX), __VA_ARGS__)
#define carve_redirect(...) carve_redirect_in(__builtin_alloca(PATH_MAX), __VA_ARGS__)
/* As readlinkat does, which is `read_link` for every link but that to the executable. */
ssize_t carve_redirect_link(int folder, const char *path, char *buffer, size_t size, const char *executable,
                            ssize_t (*read_link)(int, const char *, char *, size_t));
/* Moves a pattern for a temporary file from /tmp to the working folder. It is changed where it is, so the program goes
 * on with the name that it got. */
char *carve_redirect_pattern(char *pattern);
/* A file with no name, as from tmpfile. */
int carve_nameless_file(void);

#endif
