/* The unit's FILEs. Each is a real one of glibc's, moved into a carved block. So it is reset with the other objects,
 * and the program may close it as it closes any other. */
#ifndef CARVE_STREAMS_H
#define CARVE_STREAMS_H

#include "base/wire.h"

void carve_streams_load(struct carve_bytes *resources);
/* After the descriptors are in place, and before memory is saved. */
void carve_streams_arm(void);
/* Once for each input: pushes back what was pushed back, and buffers what was not yet written. */
void carve_streams_begin(bool with_files);
/* Swaps stdin, stdout and stderr between the program's and the engine's. */
void carve_streams_swap(void);
/* Returns how many bytes of standard output the program had written before the call. */
size_t carve_streams_flush_output(void);
/* Closes the streams that the call has left open. */
void carve_streams_reset(void);
/* Whether the call has read from a descriptor, through a FILE or not. */
bool carve_streams_was_read(int fd);

#endif
