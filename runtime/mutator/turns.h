/* Keeps a campaign's engine alive from one turn to the next, so that it neither starts nor runs its corpus again.
 * Between two entries it stops itself when carve-bridge asks. It wakes to a file with what others have found. */
#ifndef CARVE_TURNS_H
#define CARVE_TURNS_H

#include "engines/entry.h"

/* Maps a file of the guide's folder. With a `*size` of zero it takes the file's own, and sets that. */
void *carve_guide_map(const char *name, size_t *size);
const char *carve_guide_path(const char *name);

void carve_turns_init(void);
/* If the turn is over, it waits for the next. Returns whether it has. */
bool carve_turns_wait(void);
/* Whether this turn is for values within the slots' domains alone. */
bool carve_turns_keep_domains(void);
/* Overwrites the entry with the next of those that others have found. Returns false past the last. */
bool carve_turns_next_import(struct carve_entry *entry);

#endif
