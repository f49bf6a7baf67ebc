/* Input-to-state mutation, as in RedQueen: where an operand of a comparison or a switch stands in the entry, the value
 * that it was compared with is put in its place. The same repairs checksums: a place that has always compared a number
 * from the entry with an equal one is a check, and when it fails, its other operand is the right checksum. */
#ifndef CARVE_OPERANDS_H
#define CARVE_OPERANDS_H

#include "engines/entry.h"
#include "mutator/tries.h"

void carve_operands_init(struct carve_tries *tries);
/* Before the run of the entry that the next mutants are made from. Until the next call, edits use its comparisons. */
void carve_operands_expect_base(void);
/* After that run. An entry is `accepted` if the call has ended as the recorded one did. */
void carve_operands_note_base(const struct carve_entry *base, bool accepted);
/* Before the run of a mutant. */
void carve_operands_expect_mutant(void);
/* Returns false if it finds no operand in the entry. */
bool carve_operands_edit(struct carve_entry *entry);
/* By how much a length or a count in the base falls short of what it was compared with, or zero. */
size_t carve_operands_gap(const struct carve_entry *base);
/* Mends the first check that the last mutant has failed, if there is one. */
bool carve_operands_repair(struct carve_entry *mutant);

#endif
