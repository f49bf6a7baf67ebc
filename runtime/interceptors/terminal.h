/* A unit's terminal is a file of keystrokes. It hands them over as a real one would: a line or a key at a time. */
#ifndef CARVE_TERMINAL_H
#define CARVE_TERMINAL_H

#include <sys/types.h>

ssize_t carve_terminal_read(int fd, char *buffer, size_t size);

#endif
