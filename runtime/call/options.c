#include "call/options.h"

static struct carve_run_options options;
const struct carve_run_options *const carve_options = &options;

void carve_options_init(struct carve_run_options wanted)
{
    options = wanted;
}
