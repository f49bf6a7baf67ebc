/* Libraries that the program loads with dlopen, and that are linked into the variants instead.
 * bridge/toolchain/plugins.py writes their table. Each function takes libc's own, for all other libraries. */
#ifndef CARVE_PLUGINS_H
#define CARVE_PLUGINS_H

#include "base/base.h"

/* Null for a library that is not linked in. Its destructors run at exit only if the process `is_programs`. */
void *carve_plugin_open(const char *name, int flags, bool is_programs);
void *carve_plugin_symbol(void *handle, const char *name, void *(*real)(void *, const char *));
int carve_plugin_close(void *handle, int (*real)(void *));
char *carve_plugin_error(char *(*real)(void));

#endif
