/* For a harness that its user has edited: says what values it gives the slots, so that the lifter uses just those.
 * Each file on the command line is replaced by the entry that an unedited harness decodes to the same values. */
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "call/outcome.h"
#include "executor/decode.h"
#include "executor/executor.h"

static uint8_t *translated;
static size_t translated_size;

static void before_call(size_t size)
{
    (void)size;
    translated_size = carve_encode(translated);
    carve_escape_from(CARVE_JUMPED, 0);
}

static struct carve_run_options set_up(void)
{
    translated = carve_reserve(carve_largest_entry());
    return (struct carve_run_options){.before_call = before_call};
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
        translated_size = SIZE_MAX;
        LLVMFuzzerTestOneInput(entry, size);
        free(entry);
        fd = translated_size == SIZE_MAX ? -1 : open(argv[i], O_WRONLY | O_TRUNC);
        if (fd >= 0) {
            carve_write_at(fd, translated, translated_size, 0);
            close(fd);
        }
    }
    _exit(0);
}
