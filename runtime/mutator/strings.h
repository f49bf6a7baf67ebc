/* Input-to-state mutation for `memcmp`, `strcmp` and their kin: where one operand stands in the entry, the other is put
 * in its place. If the other stands further on already, it is also brought here with all that follows it. */
#ifndef CARVE_STRINGS_H
#define CARVE_STRINGS_H

#include "engines/entry.h"
#include "mutator/tries.h"

void carve_strings_init(struct carve_tries *tries);
/* Around the run of the entry that the next mutants are made from. */
void carve_strings_expect_base(void);
void carve_strings_note_base(const struct carve_entry *base);
/* Returns false if it leaves the entry to another edit, as it mostly does once the pairs have had their tries. */
bool carve_strings_edit(struct carve_entry *entry);

#endif
