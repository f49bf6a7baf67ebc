/* Whose turn it is in a harness's process: the engine's, or that of the unit's call. */
#ifndef CARVE_STATE_H
#define CARVE_STATE_H

#include "base/base.h"

/* True while a unit's call runs, as opposed to the engine, or the whole program. */
extern bool carve_calling;

/* The two functions put the program's or the engine's streams, environment and working folder in place. */
void carve_state_init(void (*enter_program)(void), void (*leave_program)(void));
void carve_switch_to_program(void);
/* Does nothing if it is the engine's turn already. */
void carve_switch_to_engine(void);

/* `turn` is told of each switch too. A whole run is one long turn of the program's. */
void carve_state_follow(void (*turn)(void));
void carve_state_begin_whole_run(void);

void carve_next_input(void);
/* Differs for each input, and is zero before the first. */
uint64_t carve_input_serial(void);

#endif
