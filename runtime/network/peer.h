/* The other side of the emulated sockets. It acts one step at a time, each when the program has nothing left to do: it
 * connects, sends one message, or ends the stream. If the program closes the connection, the rest goes over a new one.
 * In a whole run it lives in the fork server, and in a unit in the same process. */
#ifndef CARVE_PEER_H
#define CARVE_PEER_H

#include <poll.h>

#include "base/wire.h"
#include "network/sockets.h"

#define CARVE_MOST_SOCKETS 128

/* It is brought up to date before each step, so a program that wakes up finds it true. */
struct carve_progress {
    uint64_t next, sent_end;   /* in the messages: where the next one starts, and where the last bytes sent end */
    uint64_t door, connection; /* the inodes of the socket that is served, and of the one that gets the messages */
};

/* Forgets all sockets, and closes none. An empty `endpoint` stands for the first that the program serves, or else the
 * first that it connects to. */
void carve_peer_begin(struct carve_bytes messages, const char *endpoint, struct carve_progress *progress);
void carve_peer_hear(const struct carve_socket_event *event, int far_end);
/* Throws away what the program has sent, and notes what it has closed. Returns whether there was any of that. */
bool carve_peer_drain(void);
/* Fills in what to wait for before the next drain, and returns how many that are. */
size_t carve_peer_waits(struct pollfd waits[CARVE_MOST_SOCKETS]);
/* False if there is nothing that it can do. */
bool carve_peer_step(void);
bool carve_peer_has_more(void);
/* Whether the program has yet to take what the last step has brought. */
bool carve_peer_is_ahead(void);
/* The one that the messages go to. Empty until the first step. */
const char *carve_peer_endpoint(void);
void carve_peer_close(void);

#endif
