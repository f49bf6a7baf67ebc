/* Makes one part of an entry far longer: a byte, a token, a line, a nest or a counted field. Coverage gives an engine
 * no reason to, since a copy into a buffer takes the same edges until the buffer overflows. */
#ifndef CARVE_STRETCH_H
#define CARVE_STRETCH_H

#include "engines/entry.h"

/* Some number of bytes that the entry has room for. Each doubling comes less often, since it costs twice the time. */
size_t carve_stretch_growth(const struct carve_entry *entry);
/* By about so many bytes. */
void carve_stretch(struct carve_entry *entry, size_t growth);
/* Lengthens a word, a line or the whole entry by just so many bytes, or else to just that `length`. */
void carve_stretch_by(struct carve_entry *entry, size_t growth);
void carve_stretch_to(struct carve_entry *entry, size_t length);
/* Puts copies of the piece behind it, or letters if it is empty. Returns how many bytes of `growth` had room. */
size_t carve_stretch_repeat(struct carve_entry *entry, struct carve_span piece, size_t growth);

#endif
