/* Built as a library with the parts of the mutator, for test_mutators.py. It has what a program and an engine would
 * bring: edge counters, the edges that the unit reaches, and the cells of tables. */
#include "base/symbols.h"
#include "engines/engine.h"

/* Neither range is a whole number of words, and the edges between them are out of reach. */
static const struct carve_edge_range ranges[] = {{0, 11}, {16, 35}};
static const struct carve_edge_ranges reachable = {ranges, CARVE_COUNT(ranges)};
const struct carve_edge_ranges *const carve_reachable = &reachable;

__attribute__((section("carve_edges"))) uint8_t counters[40];
_Alignas(64) uint8_t carve_table_cells[CARVE_TABLE_CELLS];
