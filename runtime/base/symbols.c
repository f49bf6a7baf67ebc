#include "base/symbols.h"

#include <string.h>

static struct carve_symbol **by_name;
static size_t mask;

static struct carve_symbol **cell_of(const char *name)
{
    size_t size = strlen(name), at = carve_hash(name, size) & mask;
    while (by_name[at] && (strlen(by_name[at]->name) != size || carve_differs(by_name[at]->name, name, size)))
        at = (at + 1) & mask;
    return &by_name[at];
}

void carve_symbols_init(void)
{
    if (by_name)
        return;
    for (mask = 63; mask < 2 * carve_symbol_count;)
        mask = 2 * mask + 1;
    by_name = (struct carve_symbol **)carve_reserve((mask + 1) * sizeof(void *));
    for (size_t i = 0; i < carve_symbol_count; i++) {
        struct carve_symbol *symbol = &carve_symbols[i], **cell = cell_of(symbol->name);
        if (symbol->kind == CARVE_SYMBOL_THREAD_LOCAL)
            symbol->address = symbol->locate();
        bool defined = symbol->kind < CARVE_SYMBOL_IMPORTED_FUNCTION;
        if (!*cell || (defined && (*cell)->kind >= CARVE_SYMBOL_IMPORTED_FUNCTION))
            *cell = symbol;
    }
}

struct carve_symbol *carve_symbol_named(const char *name)
{
    return *cell_of(name);
}

uintptr_t carve_image_base(void)
{
    extern const char __ehdr_start[] __attribute__((visibility("hidden")));
    return (uintptr_t)__ehdr_start;
}
