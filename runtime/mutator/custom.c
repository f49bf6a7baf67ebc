#include "mutator/custom.h"

#include <string.h>

#include "base/random.h"
#include "base/symbols.h"
#include "engines/counters.h"
#include "executor/executor.h"
#include "memory/context.h"

typedef int initializer(void *argc, void *argv);
typedef size_t mutator(uint8_t *data, size_t size, size_t room, unsigned seed);
typedef size_t crosser(const uint8_t *data, size_t size, const uint8_t *other, size_t other_size, uint8_t *out,
                       size_t room, unsigned seed);

static initializer *initialize;
static mutator *mutate;
static crosser *cross;
static struct carve_entry given, made;
static const struct carve_entry *other;

static uintptr_t address_of(const char *name)
{
    const struct carve_symbol *symbol = carve_symbol_named(name);
    return symbol && symbol->kind == CARVE_SYMBOL_FUNCTION ? (uintptr_t)symbol->address : 0;
}

void carve_custom_init(bool takes_whole_input)
{
    if (!takes_whole_input || !carve_context->function)
        return;
    mutate = (mutator *)address_of("LLVMFuzzerCustomMutator");
    cross = (crosser *)address_of("LLVMFuzzerCustomCrossOver");
    /* Any other unit is carved after the initializer had run. */
    if (strcmp(carve_context->function->name, "main") == 0)
        initialize = (initializer *)address_of("LLVMFuzzerInitialize");
}

bool carve_custom_exists(void)
{
    return mutate || cross;
}

static void call(void)
{
    unsigned seed = (unsigned)carve_random_below(UINT32_MAX);
    if (initialize)
        initialize(carve_argument(0), carve_argument(1));
    if (!mutate || (cross && !carve_random_below(4)))
        made.size = cross(given.data, given.size, other->data, other->size, made.data, made.room, seed);
    else
        made.size = mutate(carve_copy(made.data, given.data, given.size), given.size, made.room, seed);
}

bool carve_custom_edit(struct carve_entry *entry, const struct carve_entry *donor)
{
    static size_t reserved;
    if (entry->room > reserved)
        made.data = carve_reserve(reserved = 2 * entry->room);
    made.size = 0;
    made.room = entry->room;
    given = *entry;
    other = donor;
    bool has_returned = carve_run_aside(call, entry->data, entry->size);
    carve_counters_take();
    if (!has_returned || !made.size || made.size > made.room)
        return false;
    carve_copy(entry->data, made.data, entry->size = made.size);
    return true;
}
