/* A fuzz target's own mutator. It is a part of the program, so it runs as a unit's call does, and is reset after. */
#ifndef CARVE_CUSTOM_H
#define CARVE_CUSTOM_H

#include "engines/entry.h"

/* `takes_whole_input`: an entry is just what the target would get. */
void carve_custom_init(bool takes_whole_input);
bool carve_custom_exists(void);
/* False if the mutator has failed or made nothing. */
bool carve_custom_edit(struct carve_entry *entry, const struct carve_entry *donor);

#endif
