/* Edits by what carving has learnt of the input's format: where its integers, strings and records are, and which
 * numbers count them. bridge/engines/guide/fields.py works those out. */
#ifndef CARVE_FIELDS_H
#define CARVE_FIELDS_H

#include "engines/entry.h"

void carve_fields_load(struct carve_bytes *wire);
bool carve_fields_are_known(void);
/* Changes a field, or repeats, drops or swaps a record or takes one from `other`. Returns false if none is found. */
bool carve_fields_edit(struct carve_entry *entry, const struct carve_entry *other);
/* Lengthens a field or repeats a record, and the numbers that count it follow. Returns false if none is found. */
bool carve_fields_stretch(struct carve_entry *entry, size_t growth);

#endif
