/* The harness of a campaign. It loads the unit that CARVE_UNIT names, so moving to another unit needs no compiler.
 * With CARVE_WHOLE_RUNS set, that file is the plan for whole runs. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "engines/whole_runs.h"
#include "executor/executor.h"
#include "files/files.h"

/* Only the harness for libFuzzer has them. */
#pragma weak carve_whole_runs_init
#pragma weak carve_whole_runs_run

static bool has_whole_runs;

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
    has_whole_runs = getenv("CARVE_WHOLE_RUNS") && carve_whole_runs_init;
    if (has_whole_runs)
        carve_whole_runs_init((struct carve_bytes){unit, size});
    else
        carve_init(unit, unit + size);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    (has_whole_runs ? carve_whole_runs_run : carve_run)(data, size);
    return 0;
}
