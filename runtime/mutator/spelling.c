#include "mutator/spelling.h"

#include "base/random.h"
#include "engines/engine.h"

#define LONGEST 23
/* Each spelling has a cell of its own, but for the two to start from. */
#define MOST (CARVE_TABLE_CELLS + 2)
/* The printable characters, and then the end of a line. */
#define CHARACTERS 96

struct spelling {
    uint8_t size, data[LONGEST];
};

/* Those from `extended` on are still to be extended. The second is for a unit whose first byte is not of a slot. */
static struct spelling spellings[MOST] = {{0, ""}, {1, " "}};
static size_t count = 2, extended, character;
static uint64_t read_cells[CARVE_TABLE_CELLS / 8];

void carve_spelling_expect(size_t size)
{
    if (size <= LONGEST)
        carve_fill(carve_table_cells, 0, CARVE_TABLE_CELLS);
}

void carve_spelling_note(const uint8_t *data, size_t size)
{
    if (size > LONGEST)
        return;
    const uint64_t *cells = (const uint64_t *)carve_table_cells;
    uint64_t fresh = 0;
    for (size_t i = 0; i < CARVE_COUNT(read_cells); i++) {
        fresh |= cells[i] & ~read_cells[i];
        read_cells[i] |= cells[i];
    }
    if (fresh && count < MOST) {
        spellings[count].size = (uint8_t)size;
        carve_copy(spellings[count++].data, data, size);
    }
}

/* An engine may end long before the list does, and the next starts anew, so the order is left to chance. */
static void choose_next(void)
{
    struct spelling *chosen = &spellings[extended + carve_random_below(count - extended)], first = spellings[extended];
    spellings[extended] = *chosen;
    *chosen = first;
}

bool carve_spelling_next(struct carve_entry *entry)
{
    if (extended == count)
        return false;
    if (!character)
        choose_next();
    const struct spelling *stem = &spellings[extended];
    entry->size = carve_min(stem->size + 1, entry->room);
    carve_copy(entry->data, stem->data, entry->size - 1);
    entry->data[entry->size - 1] = (uint8_t)(++character < CHARACTERS ? ' ' + character - 1 : '\n');
    if (character == CHARACTERS) {
        character = 0;
        extended++;
    }
    return true;
}

struct carve_entry carve_spelling_any(void)
{
    struct spelling *any = &spellings[carve_random_below(count)];
    return (struct carve_entry){any->data, any->size, 0};
}
