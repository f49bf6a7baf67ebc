/* The parts of the mutator that a campaign adds to libFuzzer. None knows the unit's slots: any bytes are an entry. */
#ifndef CARVE_MUTATOR_H
#define CARVE_MUTATOR_H

#include "common/base.h"

struct carve_entry {
    uint8_t *data;
    size_t size, room;
};

size_t carve_random_below(size_t bound);

bool carve_is_text(const struct carve_entry *entry);
/* Changes words or lines, some for those of `other`. */
void carve_edit_text(struct carve_entry *entry, const struct carve_entry *other);

void carve_champions_init(void);
/* After a run that has ended normally. */
void carve_champions_note(const uint8_t *data, size_t size);
/* The cheapest entry for an edge that few runs have taken. */
struct carve_entry carve_champions_choose(void);

/* Before each run, and after one that has ended normally. */
void carve_spelling_expect(size_t size);
void carve_spelling_note(const uint8_t *data, size_t size);
/* Overwrites the entry with the next spelling to try, if one is left. */
bool carve_spelling_next(struct carve_entry *entry);
/* One of the spellings that led somewhere, or an empty entry. */
struct carve_entry carve_spelling_any(void);

#endif
