/* Edits of text by its words and lines. libFuzzer cuts and joins at random bytes, which seldom leaves a statement
 * whole, and draws a given letter once in 500 tries. */
#ifndef CARVE_TEXT_H
#define CARVE_TEXT_H

#include "engines/entry.h"

bool carve_is_text(const struct carve_entry *entry);
/* Changes words or lines, some for those of `other`. */
void carve_edit_text(struct carve_entry *entry, const struct carve_entry *other);

#endif
