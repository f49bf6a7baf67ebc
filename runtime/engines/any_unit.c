/* The harness of a campaign. It loads the unit that CARVE_UNIT names, so moving to another unit needs no compiler. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "executor/executor.h"
#include "files/files.h"

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    const char *path = getenv("CARVE_UNIT");
    int fd = path ? open(path, O_RDONLY) : -1;
    size_t size = fd < 0 ? 0 : (size_t)lseek(fd, 0, SEEK_END);
    const uint8_t *unit = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
    if (unit == MAP_FAILED)
        carve_die("cannot read the unit that CARVE_UNIT names: %s", strerror(errno));
    close(fd);
    carve_files_stay_in_folder();
    carve_init(unit, unit + size);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    carve_run(data, size);
    return 0;
}
