/* Runs each file on the command line through a harness with checks, and replaces it by how it has failed. */
#include <string.h>
#include <unistd.h>

#include "engines/entry_files.h"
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
        carve_run_entry_file(argv[i]);
        carve_answer_in(argv[i], carve_failure(), strlen(carve_failure()));
    }
    _exit(0);
}
