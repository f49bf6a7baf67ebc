/* Looks at a few bytes of a call's context without carving it: to see whether a changed input has arrived there, and
 * what has changed with it. The bytes are found by a path of pointers, since addresses differ between runs. */
#ifndef CARVE_PEEK_H
#define CARVE_PEEK_H

#include "recorder/job.h"

/* Returns whether the job has any. */
bool carve_peeks_load(struct carve_bytes *wire);
bool carve_peeks_want(size_t function);
/* With the journal locked. */
void carve_peeks_take(struct carve_call call);

#endif
