/* Runs each file on the command line through a harness with checks, and replaces it by how it has failed. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "executor/checks.h"
#include "executor/executor.h"

static struct carve_run_options set_up(void)
{
    return (struct carve_run_options){.recover = true, .fuel_policy = CARVE_GENEROUS, .largest_block = SIZE_MAX};
}
CARVE_ATTACH(set_up)

int main(int argc, char **argv)
{
    LLVMFuzzerInitialize(&argc, &argv);
    for (int i = 1; i < argc; i++) {
        int fd = open(argv[i], O_RDONLY);
        size_t size = fd < 0 ? 0 : (size_t)lseek(fd, 0, SEEK_END);
        uint8_t *entry = malloc(carve_max(size, 1));
        if (!entry || pread(fd, entry, size, 0) != (ssize_t)size)
            carve_die("cannot read %s", argv[i]);
        close(fd);
        LLVMFuzzerTestOneInput(entry, size);
        free(entry);
        fd = open(argv[i], O_WRONLY | O_TRUNC);
        carve_write_at(fd, carve_failure(), strlen(carve_failure()), 0);
        close(fd);
    }
    _exit(0);
}
