/* Memory that the program itself has poisoned, as a pool does between its blocks.
 * What was poisoned at the carved call is part of the context. What a call changes is logged, for the reset to undo. */
#ifndef CARVE_POISON_H
#define CARVE_POISON_H

#include "base/format.h"
#include "base/wire.h"

/* Whether the program has asked ASan to poison anything. */
bool carve_poison_is_used(void);
/* Whoever else writes to the context's shadow takes that away while ASan works there for the program. */
void carve_poison_share_with(void (*yield)(uintptr_t start, size_t size, bool yielding));
/* Before and after ASan works on these bytes for the program. */
void carve_poison_yield(const void *start, const void *end, bool yielding);
/* In the place of the first of those two, where ASan is to change them. */
void carve_poison_expect_change(const void *start, const void *end);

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
