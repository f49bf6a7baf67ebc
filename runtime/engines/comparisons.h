/* Keeps from libFuzzer the comparisons that it has no use for. Noting them all takes a sixth of the time. */
#ifndef CARVE_COMPARISONS_H
#define CARVE_COMPARISONS_H

#include "base/base.h"

/* For the runs from now on. With a value profile comparisons count as coverage, and then all are noted regardless. */
void carve_trace_comparisons(bool wanted);

#endif
