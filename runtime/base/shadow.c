#include "base/shadow.h"

#include "base/sanitizer.h"

size_t carve_shadow_offset;

void carve_shadow_init(void)
{
    void (*get_mapping)(size_t *, size_t *) = CARVE_OPTIONAL(__asan_get_shadow_mapping);
    size_t scale;
    if (get_mapping)
        get_mapping(&scale, &carve_shadow_offset);
}
