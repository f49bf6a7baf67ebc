#include "mutator/turns.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "mutator/new_edges.h"

static const volatile struct turn {
    uint8_t is_over, keeps_domains;
} *turn;
static struct carve_bytes update, imports;

const char *carve_guide_path(const char *name)
{
    static char path[PATH_MAX];
    char harness[PATH_MAX];
    const char *folder = getenv("CARVE_GUIDE");
    ssize_t size = folder ? 0 : readlink("/proc/self/exe", harness, sizeof harness - 1);
    harness[size < 0 ? 0 : size] = 0;
    snprintf(path, sizeof path, "%s/%s%s", folder ? folder : dirname(harness), folder ? "" : "guide/", name);
    return path;
}

void *carve_guide_map(const char *name, size_t *size)
{
    const char *path = carve_guide_path(name);
    int fd = open(path, O_RDWR | O_CREAT, 0644);
    *size = *size || fd < 0 ? *size : (size_t)lseek(fd, 0, SEEK_END);
    void *data =
        ftruncate(fd, (off_t)*size) ? MAP_FAILED : mmap(NULL, *size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (data == MAP_FAILED)
        carve_die("cannot map %s: %s", path, strerror(errno));
    close(fd);
    return data;
}

void carve_turns_init(void)
{
    turn = carve_guide_map("turn", &(size_t){sizeof *turn});
}

bool carve_turns_keep_domains(void)
{
    return turn->keeps_domains;
}

bool carve_turns_wait(void)
{
    if (!turn->is_over)
        return false;
    kill(getpid(), SIGSTOP);
    if (update.data)
        munmap((void *)update.data, update.size);
    update.size = 0;
    update.data = carve_guide_map("update", &update.size);
    imports = update;
    carve_new_edges_exclude(carve_string(&imports));
    return true;
}

bool carve_turns_next_import(struct carve_entry *entry)
{
    if (!imports.size)
        return false;
    struct carve_bytes next = carve_string(&imports);
    carve_copy(entry->data, next.data, entry->size = carve_min(next.size, entry->room));
    return true;
}
