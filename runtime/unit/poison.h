/* Memory that the program itself has poisoned, as a pool does between its blocks.
 * What was poisoned at the carved call is part of the context. What a call changes is logged, for the reset to undo. */
#ifndef CARVE_POISON_H
#define CARVE_POISON_H

#include "common/format.h"
#include "common/wire.h"

/* Whether the program has asked ASan to poison anything. */
extern bool carve_program_poisons;
/* Whoever else writes to the context's shadow takes that away while ASan works there for the program. */
extern void (*carve_poison_yield)(uintptr_t start, size_t size, bool yielding);

/* Reads the last part of a context, which is absent if nothing was poisoned. */
void carve_poison_load(struct carve_bytes *resources);
/* The poisoned stretches of one object, in order. */
const struct carve_poison_record *carve_poison_of(size_t object, size_t *count);
/* These are undone by the reset. As in ASan, a granule that is to be addressable in part begins with such bytes. */
void carve_poison_mark(const uint8_t *start, size_t size, uint8_t value);
void carve_poison_clear(const uint8_t *start, size_t size);
/* Before the reset of the heap. */
void carve_poison_undo(void);
/* After it, for the carved blocks that the call has freed. */
void carve_poison_renew(void);

#endif
