#include "process/ranges.h"

#include "base/sanitizer.h"

/* ASan looks at the whole of a range, however early it goes wrong. */
#define PIECE_BYTES ((size_t)1 << 20)

static void check(const uint8_t *start, size_t count, size_t unit, void (*report)(const void *, size_t))
{
    const void *(*first_bad)(const void *, size_t) = CARVE_OPTIONAL(__asan_region_is_poisoned);
    size_t left = count > SIZE_MAX / unit ? SIZE_MAX : count * unit;
    for (size_t piece; first_bad && report && (piece = carve_min(left, PIECE_BYTES)); left -= piece, start += piece) {
        const uint8_t *bad = first_bad(start, piece);
        if (bad)
            report(bad, (size_t)(start + piece - bad));
    }
}

void carve_check_read(const void *start, size_t count, size_t unit)
{
    check(start, count, unit, CARVE_OPTIONAL(__asan_loadN));
}

void carve_check_write(const void *start, size_t count, size_t unit)
{
    check(start, count, unit, CARVE_OPTIONAL(__asan_storeN));
}
