/* Writes down the entries that take edges which the campaign lacks, with those edges. They are few among those that
 * libFuzzer keeps, and the campaign need not run the others again to find them. */
#ifndef CARVE_NEWS_H
#define CARVE_NEWS_H

#include "engines/counters.h"

/* Reads the edges that are known. */
void carve_news_load(struct carve_bytes *wire, const char *path);
/* After a run that has taken an edge for the first time in this process. Returns whether it was written down. */
bool carve_news_note(const uint8_t *data, size_t size, struct carve_blocks taken);

#endif
