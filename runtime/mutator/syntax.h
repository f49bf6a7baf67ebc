/* Edits that keep the brackets, quotes and lists of a text in order, with no grammar: most languages share those.
 * A term is a word, a literal or a bracketed group, with the members and groups that follow it: `a.b(c)`.
 * An item is what stands between two commas, semicolons or line ends at one depth. */
#ifndef CARVE_SYNTAX_H
#define CARVE_SYNTAX_H

#include "engines/entry.h"

/* Puts in terms, items and operators of `other`, or literals at their limits. The two must not overlap. */
void carve_edit_syntax(struct carve_entry *entry, const struct carve_entry *other);

#endif
