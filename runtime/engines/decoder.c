/* For a harness that its user has edited: says what values it gives the slots, so that the lifter uses just those.
 * Each file on the command line is replaced by the entry that an unedited harness decodes to the same values. */
#include <unistd.h>

#include "call/outcome.h"
#include "engines/entry_files.h"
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
        translated_size = SIZE_MAX;
        carve_run_entry_file(argv[i]);
        if (translated_size != SIZE_MAX)
            carve_answer_in(argv[i], translated, translated_size);
    }
    _exit(0);
}
