/* Starts the emulation in the plain variant, before the program's own constructors. */
#include "network/whole_run.h"

__attribute__((constructor(101))) static void start(void)
{
    carve_network_start();
}
