/* Spells out the words of a table-driven lexer, and the short phrases of its parser. A short input that reads a table
 * cell which no short input has read is tried again with each character appended: "s", "sq", "sqr", "sqrt", "sqrt(". */
#ifndef CARVE_SPELLING_H
#define CARVE_SPELLING_H

#include "engines/entry.h"

/* Before each run, and after one that has ended normally. */
void carve_spelling_expect(size_t size);
void carve_spelling_note(const uint8_t *data, size_t size);
/* Overwrites the entry with the next spelling to try, if one is left. */
bool carve_spelling_next(struct carve_entry *entry);
/* One of the spellings that led somewhere, or an empty entry. */
struct carve_entry carve_spelling_any(void);

#endif
