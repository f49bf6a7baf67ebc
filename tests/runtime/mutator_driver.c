/* Built as a library with the parts of the mutator, for mutator_support.py. It has what a program and an engine would
 * bring: edge counters, the edges that the unit reaches, tables, comparisons and a mutation of bytes. */
#include "base/symbols.h"
#include "engines/comparisons.h"
#include "engines/engine.h"

/* The last block is not a whole one, and the one before it is out of reach. */
static const struct carve_edge_range ranges[] = {{0, 35}, {130, 140}};
__attribute__((section("carve_edges"))) uint8_t counters[140];

void init_counters(void)
{
    carve_counters_init((struct carve_bytes){(const uint8_t *)ranges, sizeof ranges});
}

_Alignas(64) uint8_t carve_table_cells[CARVE_TABLE_CELLS];

/* A table of tags, as the program's only symbol. Its second column holds no keys. */
static const struct {
    uint16_t tag, flags;
    char name[8];
} tags[] = {{0x100, 1, "wide"}, {0x101, 1, "tall"}, {0x8769, 1, "exif"}, {0x8825, 2, "position"}};
__attribute__((section("carve_symbols"), used)) static struct carve_symbol symbol = {.address = (uint8_t *)tags,
                                                                                     .size = sizeof tags};

static void (*observe)(const struct carve_comparison *);
static uint64_t observed_places;

void carve_observe_comparisons(void (*observer)(const struct carve_comparison *), uint64_t places)
{
    observed_places = places ? places : UINT64_MAX;
    observe = observer;
}

/* As the program would. With cases it is a switch. */
void compare(uintptr_t place, uint64_t left, uint64_t right, uint8_t size, bool is_constant, const uint64_t *cases,
             uint32_t count)
{
    if (observe && observed_places & carve_place_bit(place))
        observe(&(struct carve_comparison){place, left, right, cases, count, size, is_constant});
}

static void (*observe_strings)(struct carve_bytes, struct carve_bytes);

void carve_observe_strings(void (*observer)(struct carve_bytes, struct carve_bytes))
{
    observe_strings = observer;
}

void compare_strings(const uint8_t *left, size_t left_size, const uint8_t *right, size_t right_size)
{
    observe_strings((struct carve_bytes){left, left_size}, (struct carve_bytes){right, right_size});
}

/* libFuzzer's own. */
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room)
{
    if (size < room)
        data[size++] = '+';
    return size;
}
