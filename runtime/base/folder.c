#include "base/folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MOST_LEVELS 32

static bool is_dots(const char *name)
{
    return name[0] == '.' && (!name[1] || (name[1] == '.' && !name[2]));
}

/* Returns a subfolder that is not empty, open, or -1 if the folder is now empty or nothing more can be removed. */
static int remove_entries(int folder, bool *progress)
{
    _Alignas(8) char buffer[4096];
    lseek(folder, 0, SEEK_SET);
    for (long size; (size = syscall(SYS_getdents64, folder, buffer, sizeof buffer)) > 0;) {
        const struct dirent64 *entry;
        for (long at = 0; at < size; at += entry->d_reclen) {
            entry = (const struct dirent64 *)(buffer + at);
            const char *name = entry->d_name;
            if (is_dots(name))
                continue;
            if (!unlinkat(folder, name, 0) || !unlinkat(folder, name, AT_REMOVEDIR)) {
                *progress = true;
                continue;
            }
            int inner = openat(folder, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
            if (inner >= 0)
                return inner;
        }
    }
    return -1;
}

/* Climbs back through "..", so that a tree of any depth takes two descriptors and no stack. */
void carve_folder_wipe(int folder)
{
    int current = folder;
    size_t depth = 0;
    for (bool progress = true;;) {
        int next = remove_entries(current, &progress);
        if (next >= 0) {
            depth++;
        } else if (depth && progress) {
            progress = false;
            next = --depth ? openat(current, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC) : folder;
        }
        if (current != folder)
            close(current);
        if (next < 0)
            return;
        current = next;
    }
}

static size_t size_below(int folder, unsigned levels)
{
    _Alignas(8) char buffer[4096];
    size_t total = 0;
    lseek(folder, 0, SEEK_SET);
    for (long size; (size = syscall(SYS_getdents64, folder, buffer, sizeof buffer)) > 0;) {
        const struct dirent64 *entry;
        for (long at = 0; at < size; at += entry->d_reclen) {
            struct stat status;
            entry = (const struct dirent64 *)(buffer + at);
            if (is_dots(entry->d_name) || fstatat(folder, entry->d_name, &status, AT_SYMLINK_NOFOLLOW))
                continue;
            total += CARVE_BYTES_PER_NAME + (size_t)status.st_blocks * S_BLKSIZE;
            if (S_ISDIR(status.st_mode) && levels) {
                int inner = openat(folder, entry->d_name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
                total += size_below(inner, levels - 1);
                close(inner);
            }
        }
    }
    return total;
}

size_t carve_folder_size(int folder)
{
    return size_below(folder, MOST_LEVELS);
}

int carve_folder_add(int folder, const char *name, struct carve_bytes contents)
{
    char path[PATH_MAX];
    size_t length = (size_t)snprintf(path, sizeof path, "%s", name);
    for (char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = 0;
        mkdirat(folder, path, 0755);
        *slash = '/';
    }
    if (length && name[length - 1] == '/')
        return -1;
    int fd = openat(folder, name, O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644);
    if (fd < 0)
        carve_die("cannot make the scratch file %s: %s", name, strerror(errno));
    carve_write_at(fd, contents.data, contents.size, 0);
    return fd;
}

int carve_memory_file(struct carve_bytes contents)
{
    int fd = memfd_create("carve", 0);
    if (fd < 0)
        carve_die("cannot make a file in memory: %s", strerror(errno));
    carve_write_at(fd, contents.data, contents.size, 0);
    return fd;
}

bool carve_path_of(int fd, char *path)
{
    char link[40];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    long size = syscall(SYS_readlinkat, AT_FDCWD, fd == AT_FDCWD ? "/proc/self/cwd" : link, path, PATH_MAX - 1);
    path[size < 0 ? 0 : size] = 0;
    return size > 0;
}

const char *carve_below(const char *root, const char *path)
{
    size_t length = strlen(root);
    if (!length || strlen(path) < length || carve_differs(root, path, length) || (path[length] && path[length] != '/'))
        return NULL;
    return path + length + (path[length] == '/');
}
