#include "mutator/limits.h"

#include "base/random.h"
#include "engines/stretch.h"
#include "mutator/fields.h"
#include "mutator/operands.h"

static const uint64_t *sizes;
static size_t size_count;

void carve_limits_load(struct carve_bytes *wire)
{
    struct carve_bytes words = carve_string(wire);
    sizes = (const uint64_t *)words.data;
    size_count = words.size / sizeof *sizes;
}

/* A terminator, a line's end or a check that is off by one shifts the limit a little. */
static size_t near(size_t limit)
{
    return limit + 1 - carve_min(carve_random_below(4), limit);
}

void carve_limits_edit(struct carve_entry *entry)
{
    size_t choice = carve_random_below(4), gap = choice ? 0 : carve_operands_gap(entry);
    if (gap) {
        if (carve_random_below(2) || !carve_fields_stretch(entry, near(gap)))
            carve_stretch_by(entry, near(gap));
    } else if (choice == 1 && size_count) {
        /* They are sorted, and the small ones cost least. */
        carve_stretch_to(entry, near(sizes[carve_random_below(1 + carve_random_below(size_count))]));
    } else if (carve_random_below(3) || !carve_fields_stretch(entry, carve_stretch_growth(entry))) {
        carve_stretch(entry, carve_stretch_growth(entry));
    }
}
