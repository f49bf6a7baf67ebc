/* Edits of the messages that a peer sends, each as a whole. */
#ifndef CARVE_MUTATOR_MESSAGES_H
#define CARVE_MUTATOR_MESSAGES_H

#include "engines/entry.h"

bool carve_has_messages(const struct carve_entry *entry);
/* Drops, repeats, moves or splits one, or adds one of `other`. */
bool carve_edit_messages(struct carve_entry *entry, const struct carve_entry *other);

#endif
