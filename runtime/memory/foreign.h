/* Blocks from the sanitizer's allocator that a call leaves behind.
 * The program's own (those too large for the unit's heap) are freed after the input. Of those that libc allocated,
 * some are the program's (getline, regcomp) and some libc's for good (locales, time zones). Nothing says which, so
 * they are collected now and then: a block stays if the data of a shared library still leads to it. */
#ifndef CARVE_FOREIGN_H
#define CARVE_FOREIGN_H

#include "base/base.h"

void carve_foreign_init(void);
void *carve_foreign_allocate(size_t size, size_t alignment);
void *carve_foreign_resize(void *block, size_t size);
/* Whether it is from carve_foreign_allocate. */
bool carve_foreign_holds(const void *block);
/* Call it when nothing of the context points to these blocks any more. */
void carve_foreign_reset(void);

#endif
