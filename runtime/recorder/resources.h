/* The part of a context that is not memory: the files of the run's folder, the descriptors and the FILEs. */
#ifndef CARVE_RESOURCES_H
#define CARVE_RESOURCES_H

#include <stdio.h>

#include "base/base.h"

/* Notes what the folder and standard input are, before the program runs. */
void carve_resources_init(void);
void carve_resources_memory_stream(FILE *stream, const void *data, size_t size);
/* Makes each open FILE an object of the context being written, by `add_object`, which returns its number. */
void carve_resources_list_streams(uint64_t (*add_object)(FILE *stream));
void carve_resources_write(void);
/* Counts these bytes as unread in the context, if they are the last that were read from the stream's file. */
bool carve_resources_take_back(FILE *stream, const uint8_t *data, size_t size);

#endif
