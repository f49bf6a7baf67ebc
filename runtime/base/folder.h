/* The throwaway folder that a run works in. */
#ifndef CARVE_FOLDER_H
#define CARVE_FOLDER_H

#include "base/wire.h"

/* Removes all that is in the folder. It follows no links. */
void carve_folder_wipe(int folder);
/* What the kernel keeps for a file besides its contents. */
#define CARVE_BYTES_PER_NAME 1024
/* Of all that is in it, down to a depth that no ordinary program passes. */
size_t carve_folder_size(int folder);
/* Makes a file and the folders above it, and returns it open for reading and writing. A name that ends in '/' makes
 * only folders, and returns -1. */
int carve_folder_add(int folder, const char *name, struct carve_bytes contents);
int carve_memory_file(struct carve_bytes contents);
/* Writes where a descriptor leads into `path`, which holds PATH_MAX bytes. */
bool carve_path_of(int fd, char *path);
/* The part of `path` below `root`: "" for the root itself, NULL for a path outside it. */
const char *carve_below(const char *root, const char *path);

#endif
