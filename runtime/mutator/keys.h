/* The keys of the program's tables: builtins, keywords, options, tags. A lookup by hash or by bisection shows them to
 * no comparison, and a name only counts where a name is looked up. So a value that is a key of a table is replaced by
 * the other keys of that table. */
#ifndef CARVE_KEYS_H
#define CARVE_KEYS_H

#include "engines/entry.h"
#include "mutator/tries.h"

/* Reads the tables of names, and which columns of the program's arrays of structs may hold keys. */
void carve_keys_load(struct carve_bytes *wire, struct carve_tries *tries);
/* Returns false if there are no names. */
bool carve_keys_edit(struct carve_entry *entry);
/* A key of a table that has this word, or else any name. It is empty if there are none. */
struct carve_bytes carve_keys_like(struct carve_bytes word);
/* If the number is a key of a table, changes it to another key of it. */
bool carve_keys_other_number(uint64_t *number);

#endif
