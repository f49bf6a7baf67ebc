/* The harness of a campaign. It loads the unit that CARVE_UNIT names, so moving to another unit needs no compiler.
 * With CARVE_WHOLE_RUNS set, that file is the plan for whole runs. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "engines/whole_runs.h"
#include "executor/decode.h"
#include "executor/executor.h"
#include "files/files.h"

/* Only the harness for libFuzzer has them. */
#pragma weak carve_whole_runs_init
#pragma weak carve_whole_runs_run

static bool has_whole_runs;

static struct carve_bytes named_unit(void)
{
    const char *path = getenv("CARVE_UNIT");
    int fd = path ? open(path, O_RDONLY) : -1;
    size_t size = fd < 0 ? 0 : (size_t)lseek(fd, 0, SEEK_END);
    const uint8_t *unit = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
    if (unit == MAP_FAILED)
        carve_die("cannot read the unit that CARVE_UNIT names: %s", strerror(errno));
    close(fd);
    carve_files_stay_in_folder();
    return (struct carve_bytes){unit, size};
}

/* An edited harness is compiled to call these three, and then takes the place of the two weak functions. */
__attribute__((weak)) const uint8_t carve_unit[1] = {0}, carve_unit_end[1] = {0};

carve_any_function carve_init_named(const uint8_t *own, const uint8_t *own_end)
{
    (void)own, (void)own_end;
    struct carve_bytes unit = named_unit();
    return carve_init(unit.data, unit.data + unit.size);
}

struct carve_input carve_begin_all(const uint8_t *data, size_t size)
{
    struct carve_input in = carve_begin(data, size);
    carve_set_all(in);
    return in;
}

void carve_set_nothing(unsigned slot, struct carve_value value)
{
    (void)slot, (void)value;
}

__attribute__((weak)) int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    (void)argc, (void)argv;
    has_whole_runs = getenv("CARVE_WHOLE_RUNS") && carve_whole_runs_init;
    if (has_whole_runs)
        carve_whole_runs_init(named_unit());
    else
        carve_init_named(NULL, NULL);
    return 0;
}

__attribute__((weak)) int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    (has_whole_runs ? carve_whole_runs_run : carve_run)(data, size);
    return 0;
}
