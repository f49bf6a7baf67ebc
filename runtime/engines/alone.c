/* For a finding's unit test. It has no engine, so a failure ends it with the sanitizer's report. */
#include "engines/asan_options.h"

CARVE_SANITIZER_OPTIONS(CARVE_ASAN_SIGNALS)
