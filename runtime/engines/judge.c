/* Lets the fork server run the fuzz variant, for runs that need no probes. Its code counts edges in line, so the
 * counters that carve-bridge reads are mapped over the program's own. */
#include "engines/comparisons.h"
#include "engines/engine.h"
#include "recorder/edges.h"

uint8_t carve_traced_classes;
_Alignas(64) uint8_t carve_table_cells[CARVE_TABLE_CELLS];
bool carve_counts_in_line = true;

/* Linked after the program, this gives its counters pages of their own. The number is CARVE_LARGEST_PAGE. */
__asm__(".pushsection carve_edges, \"aw\"\n"
        ".balign 65536\n"
        ".popsection");
