/* A program that starts itself again, by /proc/self/exe or by its name, must get this variant again, as part of the
 * same run. What the new image needs goes in front of its variables, and it takes that out. */
#ifndef CARVE_AGAIN_H
#define CARVE_AGAIN_H

#include <spawn.h>

#include "base/base.h"

#define CARVE_SELF "/proc/self/exe"

typedef int (*carve_spawner)(pid_t *, const char *, const posix_spawn_file_actions_t *, const posix_spawnattr_t *,
                             char *const[], char *const[]);

/* Whether this image was started in that way. */
bool carve_again_has_happened(void);
/* At the start, while the variables for the sanitizer and the runtime are still there. */
void carve_again_init(void);
/* The user's program, and the name by which the run has called it. Until then no path is the program's own. */
void carve_again_set_paths(const char *executable, const char *name);
bool carve_again_is_own(const char *path);
/* As execve does with this variant, or with `spawn` as that does. */
int carve_again_start(char *const arguments[], char *const variables[], carve_spawner spawn, pid_t *child,
                      const posix_spawn_file_actions_t *actions, const posix_spawnattr_t *attributes);

#endif
