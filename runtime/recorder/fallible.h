/* Notes the calls of libc that could fail, once for each stack, and fails the one that the job names. */
#ifndef CARVE_FALLIBLE_H
#define CARVE_FALLIBLE_H

#include "base/base.h"

bool carve_fallible_fails(const char *name);

#endif
