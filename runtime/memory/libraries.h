/* The variables of the prebuilt shared libraries that the program links. A unit whose entries would otherwise depend on
 * one another has them put back. The blocks that they pointed to are then swept as any of libc's.
 *
 * A fresh process for each entry would be a hundred times slower, and would hide its comparisons from the engine. */
#ifndef CARVE_LIBRARIES_H
#define CARVE_LIBRARIES_H

/* Before the first input. Without it, a reset does nothing. */
void carve_libraries_save(void);
void carve_libraries_reset(void);

#endif
