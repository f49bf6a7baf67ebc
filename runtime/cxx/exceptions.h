/* Interceptors for throwing, and the C++ library's record of the exceptions in flight. */
#ifndef CARVE_CXX_EXCEPTIONS_H
#define CARVE_CXX_EXCEPTIONS_H

#include "base/base.h"

void carve_cxx_exceptions_init(void);
/* In a harness the program and the engine each have their record. The program's is empty when an input starts,
 * however the last one ended. */
void carve_cxx_exceptions_swap(void);

#endif
