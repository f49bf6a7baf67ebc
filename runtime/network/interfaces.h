/* The machine that emulated sockets belong to. It has one interface, `lo`, with 127.0.0.1 and ::1. */
#ifndef CARVE_INTERFACES_H
#define CARVE_INTERFACES_H

#include "base/base.h"

#define CARVE_LOOPBACK_INDEX 1
/* The id of every routing socket. */
#define CARVE_NETLINK_PORT CARVE_PINNED_PID

/* Answers the request that waits at the far end of a routing socket. It lists links and addresses, lists nothing else,
 * and changes nothing. */
void carve_interfaces_answer(int far_end);
/* False if the request of ioctl is not one that asks about interfaces. */
bool carve_interfaces_ioctl(unsigned long request, void *argument, int *result);

#endif
