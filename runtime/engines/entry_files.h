/* For the programs that run the files on their command line through a harness, and leave each answer in its file. */
#ifndef CARVE_ENTRY_FILES_H
#define CARVE_ENTRY_FILES_H

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "executor/executor.h"

static inline void carve_run_entry_file(const char *path)
{
    int fd = open(path, O_RDONLY);
    size_t size = fd < 0 ? 0 : (size_t)lseek(fd, 0, SEEK_END);
    uint8_t *entry = malloc(carve_max(size, 1));
    if (!entry || pread(fd, entry, size, 0) != (ssize_t)size)
        carve_die("cannot read %s", path);
    close(fd);
    LLVMFuzzerTestOneInput(entry, size);
    free(entry);
}

static inline void carve_answer_in(const char *path, const void *answer, size_t size)
{
    int fd = open(path, O_WRONLY | O_TRUNC);
    if (fd >= 0) {
        carve_write_at(fd, answer, size, 0);
        close(fd);
    }
}

#endif
