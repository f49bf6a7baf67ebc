/* What passes/detectors.py adds for the sake of the two sanitizers. */
#include <sanitizer/common_interface_defs.h>
#include <string.h>

#include "detectors/trace.h"

#define MOST_FUNCTIONS 1024
#define KEPT_BYTES ((size_t)128 << 10)

static __thread bool is_sizing;

/* Around the report of an overflow whose result becomes a size or an index. */
void carve_sizing(uint64_t is_now)
{
    is_sizing = is_now;
}

/* Before each of UBSan's reports. */
CARVE_OVERRIDE void __ubsan_on_report(void)
{
    __sanitizer_report_error_summary(is_sizing ? "carve-report: feeds a size" : "carve-report:");
}

/* LeakSanitizer looks for pointers here, as in any global. */
static uint8_t kept[KEPT_BYTES] __attribute__((aligned(16), used));

/* Before a return. What the last call of that function has held is not lost, but only not freed before the end. */
void carve_keep_frame(void)
{
    static struct place {
        const void *function;
        size_t offset, size;
    } places[MOST_FUNCTIONS];
    static size_t used;
    const void *function = __builtin_return_address(0);
    const uint8_t *const *own = (const uint8_t *const *)__builtin_frame_address(0);
    const uint8_t *start = (const uint8_t *)(own + 2);
    if (!carve_trace || *own <= start)
        return;
    size_t size = (size_t)(*own - start), slot = carve_mix((uintptr_t)function);
    for (size_t tries = 0; tries < MOST_FUNCTIONS; tries++) {
        struct place *place = &places[(slot + tries) % MOST_FUNCTIONS];
        if (!place->function) {
            *place = (struct place){function, used, size <= KEPT_BYTES - used ? size : 0};
            used += place->size;
        }
        if (place->function == function) {
            memcpy(kept + place->offset, *own - carve_min(size, place->size), carve_min(size, place->size));
            return;
        }
    }
}
