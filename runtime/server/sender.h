/* The fork server as the peer of a run with messages. It decides when the program is ready for the next step.
 *
 * It acts when /proc shows every thread asleep, which needs no knowledge of how the program waits. */
#ifndef CARVE_SENDER_H
#define CARVE_SENDER_H

#include "network/peer.h"

/* Before the fork. Returns the descriptor that the run is to have as CARVE_PEER_FD. */
int carve_sender_begin(struct carve_bytes inputs, uint64_t now);
/* In the child. */
void carve_sender_leave(void);
size_t carve_sender_waits(struct pollfd waits[CARVE_MOST_SOCKETS + 1]);
/* Takes in what the program has told or sent. Returns whether there was anything. */
bool carve_sender_listen(uint64_t now);
/* When all of the program sleeps. Returns false once there is nothing left to do or to wait for. */
bool carve_sender_act(uint64_t now);
/* Microseconds. */
uint64_t carve_sender_last_step(void);
/* Once the run's processes are gone. */
void carve_sender_end(void);

#endif
