#include "call/state.h"

#include <unistd.h>

bool carve_calling;
static void (*enter)(void), (*leave)(void), (*on_turn)(void);
static uint64_t serial;

void carve_state_init(void (*enter_program)(void), void (*leave_program)(void))
{
    enter = enter_program;
    leave = leave_program;
}

void carve_switch_to_program(void)
{
    enter();
    if (on_turn)
        on_turn();
    carve_calling = true;
}

void carve_switch_to_engine(void)
{
    if (!carve_calling)
        return;
    carve_calling = false;
    if (on_turn)
        on_turn();
    leave();
}

void carve_state_follow(void (*turn)(void))
{
    on_turn = turn;
}

void carve_state_begin_whole_run(void)
{
    if (on_turn)
        on_turn();
}

void carve_next_input(void)
{
    serial = (serial ? serial : carve_mix((uint64_t)getpid())) + 1;
}

uint64_t carve_input_serial(void)
{
    return serial;
}
