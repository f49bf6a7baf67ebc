/* The addresses that an emulated socket is given, and those that it gives back. */
#ifndef CARVE_ADDRESSES_H
#define CARVE_ADDRESSES_H

#include <sys/socket.h>

#include "base/base.h"

/* Zero for a Unix socket. */
uint16_t carve_address_port(const struct sockaddr *address);
/* "0.0.0.0 80", a path, or an abstract name after "@". */
void carve_address_text(const struct sockaddr *address, socklen_t size, char *text, size_t room);
/* These two write as getsockname does, if `address` is not null. */
void carve_address_copy(const void *from, socklen_t from_size, struct sockaddr *address, socklen_t *size);
void carve_address_of_loopback(int family, uint16_t port, struct sockaddr *address, socklen_t *size);
/* Makes loopback the destination in a datagram's control data, for which there is `room`. */
void carve_address_add_destination(int family, struct msghdr *message, size_t room);

#endif
