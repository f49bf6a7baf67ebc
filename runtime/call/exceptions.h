/* An exception that leaves a unit's call. CARVE_CALL makes its frame one that catches everything. */
#ifndef CARVE_EXCEPTIONS_H
#define CARVE_EXCEPTIONS_H

#include "base/base.h"

/* `reached` is called while the stack is still whole. If it returns, the call is unwound and the input ends.
 * Until this is called, exceptions pass. */
void carve_exceptions_catch(void (*reached)(void *exception));

#endif
