/* Finds the bytes of its context that a call reads before it writes them.
 * The whole context is poisoned, so each access comes to ASan's error path, those of libc's string functions too.
 * There it is noted and let through, unless the program has poisoned those bytes itself. */
#ifndef CARVE_READS_H
#define CARVE_READS_H

#include "base/base.h"

void carve_reads_watch(void);
bool carve_reads_note(uintptr_t address, size_t size, bool write);
void carve_reads_note_text(const char *text);
/* Writes a record with three words for each stretch that was read: its object, start and end. A stretch with no bytes
 * says that the object was only written. */
void carve_reads_write(void);

#endif
