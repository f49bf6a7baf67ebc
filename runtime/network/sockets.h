/* Sockets with no network. Each is one end of a socket pair, whose far end goes to the peer. So read, write, poll,
 * epoll, dup and fork need no help, and only the calls that name an address or an option are emulated. A listening
 * socket is sent the descriptors of its connections. */
#ifndef CARVE_SOCKETS_H
#define CARVE_SOCKETS_H

#include <sys/socket.h>

#include "base/base.h"

enum carve_role { CARVE_UNUSED, CARVE_SERVES, CARVE_ACCEPTED, CARVE_CONNECTS, CARVE_NOT_EMULATED = 7 };

/* What the socket pretends to be. The kernel keeps it, in an option that means nothing to a socket pair. */
union carve_tag {
    struct {
        uint16_t port, family : 5, type : 3, role : 3, wants_destination : 1;
    };
    uint32_t bits;
};

#define CARVE_ENDPOINT_BYTES 128

/* For the peer: a new socket with its far end, a socket's new role, or the start of a sleep. */
struct carve_socket_event {
    uint64_t inode, nap_microseconds;
    union carve_tag tag;
    char endpoint[CARVE_ENDPOINT_BYTES]; /* "tcp 0.0.0.0 80", "to udp ::1 53", "unix path" */
};

/* Until this is called, all the calls below are the real ones. `far_end` is -1 for a known socket, and else handed
 * over. */
void carve_sockets_emulate(void (*tell)(const struct carve_socket_event *event, int far_end));
bool carve_sockets_are_emulated(void);
union carve_tag carve_socket_tag(int fd);
void carve_socket_set_tag(int fd, union carve_tag tag);
uint64_t carve_socket_inode(int fd);
/* `flags` are SOCK_NONBLOCK and SOCK_CLOEXEC, for the first end. */
bool carve_socket_pair(union carve_tag tag, int flags, int ends[2]);
/* Sends and receives data that may have a descriptor with it, which is -1 otherwise. */
long carve_socket_give(int fd, const void *data, size_t size, int given, int flags);
long carve_socket_take(int fd, void *data, size_t size, int *taken, int flags);

int carve_socket(int family, int type, int protocol);
int carve_bind(int fd, const struct sockaddr *address, socklen_t size);
int carve_listen(int fd, int backlog);
int carve_connect(int fd, const struct sockaddr *address, socklen_t size);
int carve_accept4(int fd, struct sockaddr *address, socklen_t *size, int flags);
int carve_ioctl(int fd, unsigned long request, void *argument);
int carve_getsockname(int fd, struct sockaddr *address, socklen_t *size);
int carve_getpeername(int fd, struct sockaddr *address, socklen_t *size);
int carve_setsockopt(int fd, int level, int option, const void *value, socklen_t size);
int carve_getsockopt(int fd, int level, int option, void *value, socklen_t *size);
ssize_t carve_recvfrom(int fd, void *data, size_t size, int flags, struct sockaddr *address, socklen_t *address_size);
ssize_t carve_recvmsg(int fd, struct msghdr *message, int flags);
int carve_recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags, struct timespec *timeout);
ssize_t carve_sendto(int fd, const void *data, size_t size, int flags, const struct sockaddr *address,
                     socklen_t address_size);
ssize_t carve_sendmsg(int fd, const struct msghdr *message, int flags);
int carve_sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags);

#endif
