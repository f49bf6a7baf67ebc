/* The unit's sockets. They are made anew for each input, and the peer takes its steps whenever the call would wait. */
#ifndef CARVE_CONNECTIONS_H
#define CARVE_CONNECTIONS_H

#include "base/wire.h"

/* For a unit whose system input has messages. */
void carve_connections_load(const char *endpoint);
/* With a descriptor's flags and offset, as a context has them. */
void carve_connections_add(int fd, uint64_t flags, uint64_t offset);
bool carve_connections_exist(void);
/* For each input, once the slots are written. */
void carve_connections_begin(void);
/* For a call that would wait. It ends the input if the peer has nothing more to do. */
void carve_connections_step(void);
/* Takes steps until a read of the socket would not wait. It does nothing for any other descriptor. */
void carve_connections_await(int fd, int flags);
/* libc reads for a FILE unseen, so its socket gets all the messages at once. */
void carve_connections_flood(int fd);
/* Whether the call has read from the messages, or has waited for them. */
bool carve_connections_were_read(void);

#endif
