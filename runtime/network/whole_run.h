/* Emulates the sockets of a whole run, in the system variant and in the plain one. */
#ifndef CARVE_WHOLE_RUN_H
#define CARVE_WHOLE_RUN_H

/* Before the program starts. It does nothing unless CARVE_PEER_FD is open. */
void carve_network_start(void);

#endif
