/* What the adapters for the engines share. */
#ifndef CARVE_ENGINE_H
#define CARVE_ENGINE_H

#include "call/options.h"
#include "engines/counters.h"

/* The program sets a cell for each place that it reads in its constant tables (passes/lookups.py). */
#define CARVE_TABLE_CELLS 8192
extern uint8_t carve_table_cells[CARVE_TABLE_CELLS];

/* With CARVE_FAILURES set to a folder, a failing input is saved there and the engine goes on. Returns the run options
 * for that, to which the adapter adds its own. */
struct carve_run_options carve_engine_set_up(bool steady);
/* Counts the input, and saves it if it has failed in a way that is worth a look. The counters of a failed input are
 * cleared, so that the engine does not breed from it. Returns true for a failure of a kind not seen before. */
bool carve_engine_judge(const uint8_t *data, size_t size);
/* A hash of where the last input has failed. */
uint64_t carve_engine_place(void);
/* Writes a file into a folder, named by its contents. */
void carve_engine_save(const char *folder, const char *prefix, const uint8_t *data, size_t size);
/* For a driver that makes each entry from the engine's bytes: those are saved if this entry fails. */
CARVE_OVERRIDE void carve_save_as(const uint8_t *entry, const uint8_t *data, size_t size);

#endif
