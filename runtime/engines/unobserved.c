/* Under an engine nothing records. */
#include "common/observe.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

void carve_observe_path(int folder, const char *path, enum carve_access access) {}
void carve_observe_descriptor(int fd) {}
void carve_observe_unset_variable(const char *name) {}
void carve_observe_text(const char *text) {}
void carve_observe_mapping(void *address, size_t size) {}
void carve_observe_memory_stream(FILE *stream, const void *data, size_t size) {}
void carve_observe_exit(int status) {}
void carve_observe_exit_handler(void) {}
void carve_observe_limit(enum carve_limit limit) {}
