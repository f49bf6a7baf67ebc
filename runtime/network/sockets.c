#include "network/sockets.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "network/addresses.h"
#include "network/interfaces.h"

#define CREATION_FLAGS (SOCK_NONBLOCK | SOCK_CLOEXEC)
/* For a socket that has left its port to the system, and for the peer. */
#define CHOSEN_PORT 49152
#define PEERS_PORT 50000

/* Through ASan, where it is there: it checks the program's buffers, and libc lets a thread be cancelled. */
#define SANITIZERS(name) extern __typeof__(carve_##name) __interceptor_##name __attribute__((weak))
#define REAL(name, ...) (__interceptor_##name ? __interceptor_##name(__VA_ARGS__) : syscall(SYS_##name, __VA_ARGS__))
SANITIZERS(accept4);
SANITIZERS(ioctl);
SANITIZERS(getsockname);
SANITIZERS(getpeername);
SANITIZERS(getsockopt);
SANITIZERS(recvfrom);
SANITIZERS(recvmsg);
SANITIZERS(recvmmsg);
SANITIZERS(sendto);
SANITIZERS(sendmsg);
SANITIZERS(sendmmsg);

static void (*tell)(const struct carve_socket_event *event, int far_end);
/* Where the program has last connected or sent to. Replies come from there. */
static struct sockaddr_storage remote;
static socklen_t remote_size;

void carve_sockets_emulate(void (*teller)(const struct carve_socket_event *event, int far_end))
{
    tell = teller;
}

bool carve_sockets_are_emulated(void)
{
    return tell;
}

union carve_tag carve_socket_tag(int fd)
{
    union carve_tag tag = {.bits = UINT32_MAX};
    socklen_t size = sizeof tag;
    int saved_errno = errno;
    if (tell)
        syscall(SYS_getsockopt, fd, SOL_SOCKET, SO_MAX_PACING_RATE, &tag, &size);
    errno = saved_errno;
    return tag;
}

void carve_socket_set_tag(int fd, union carve_tag tag)
{
    syscall(SYS_setsockopt, fd, SOL_SOCKET, SO_MAX_PACING_RATE, &tag, sizeof tag);
}

uint64_t carve_socket_inode(int fd)
{
    struct stat status;
    return syscall(SYS_fstat, fd, &status) ? 0 : status.st_ino;
}

static bool is_real(union carve_tag tag)
{
    return tag.role == CARVE_NOT_EMULATED;
}

static int fail(int error)
{
    errno = error;
    return -1;
}

/* A pair of datagram sockets would not tell one end that the other is closed. */
bool carve_socket_pair(union carve_tag tag, int flags, int ends[2])
{
    int type = tag.type == SOCK_STREAM ? SOCK_STREAM : SOCK_SEQPACKET;
    if (syscall(SYS_socketpair, AF_UNIX, type | flags, 0, ends))
        return false;
    carve_socket_set_tag(ends[0], tag);
    return true;
}

union parcel {
    struct cmsghdr header;
    char room[CMSG_SPACE(sizeof(int))];
};

long carve_socket_give(int fd, const void *data, size_t size, int given, int flags)
{
    union parcel parcel = {{CMSG_LEN(sizeof given), SOL_SOCKET, SCM_RIGHTS}};
    struct msghdr message = {.msg_iov = &(struct iovec){(void *)data, size}, .msg_iovlen = 1};
    if (given >= 0) {
        *(int *)CMSG_DATA(&parcel.header) = given;
        message.msg_control = &parcel;
        message.msg_controllen = sizeof parcel;
    }
    return syscall(SYS_sendmsg, fd, &message, flags | MSG_NOSIGNAL);
}

long carve_socket_take(int fd, void *data, size_t size, int *taken, int flags)
{
    union parcel parcel = {{0}};
    struct msghdr message = {.msg_iov = &(struct iovec){data, size},
                             .msg_iovlen = 1,
                             .msg_control = &parcel,
                             .msg_controllen = sizeof parcel};
    long got = REAL(recvmsg, fd, &message, flags);
    *taken = got > 0 && parcel.header.cmsg_type == SCM_RIGHTS ? *(int *)CMSG_DATA(&parcel.header) : -1;
    return got;
}

int carve_socket(int family, int type, int protocol)
{
    int kind = type & ~CREATION_FLAGS, ends[2];
    bool is_internet = (family == AF_INET || family == AF_INET6) && (kind == SOCK_STREAM || kind == SOCK_DGRAM);
    bool is_local = family == AF_UNIX && (kind == SOCK_STREAM || kind == SOCK_DGRAM || kind == SOCK_SEQPACKET);
    bool is_routing = family == AF_NETLINK && protocol == NETLINK_ROUTE;
    if (!tell || !(is_internet || is_local || is_routing))
        return (int)syscall(SYS_socket, family, type, protocol);
    union carve_tag tag = {.family = (uint16_t)family, .type = is_routing ? SOCK_RAW : (uint16_t)kind};
    if (!carve_socket_pair(tag, type & CREATION_FLAGS, ends))
        return -1;
    tell(&(struct carve_socket_event){.inode = carve_socket_inode(ends[0]), .tag = tag}, ends[1]);
    return ends[0];
}

static const char *protocol_of(union carve_tag tag)
{
    if (tag.family != AF_UNIX)
        return tag.type == SOCK_STREAM ? "tcp" : "udp";
    return tag.type == SOCK_STREAM ? "unix" : tag.type == SOCK_DGRAM ? "unixgram" : "unixpacket";
}

/* Without an address the socket keeps its endpoint. */
static int change(int fd, union carve_tag tag, enum carve_role role, const struct sockaddr *address, socklen_t size)
{
    if (tag.family == AF_NETLINK) /* it is never sent the messages */
        return 0;
    struct carve_socket_event event = {.inode = carve_socket_inode(fd)};
    tag.role = role;
    if (address) {
        const char *way = role == CARVE_CONNECTS ? "to " : "";
        size_t used = (size_t)snprintf(event.endpoint, sizeof event.endpoint, "%s%s ", way, protocol_of(tag));
        carve_address_text(address, size, event.endpoint + used, sizeof event.endpoint - used);
        tag.port = carve_address_port(address);
    }
    carve_socket_set_tag(fd, event.tag = tag);
    tell(&event, -1);
    return 0;
}

int carve_bind(int fd, const struct sockaddr *address, socklen_t size)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return (int)syscall(SYS_bind, fd, address, size);
    if (!address || size < sizeof(sa_family_t))
        return fail(EINVAL);
    if (tag.family == AF_UNIX) {
        /* Programs go on to change the mode of the socket's file, or to remove it. */
        char path[CARVE_ENDPOINT_BYTES];
        carve_address_text(address, size, path, sizeof path);
        if (path[0] != '@' && path[0] != '/')
            syscall(SYS_mknodat, AT_FDCWD, path, S_IFSOCK | 0777, 0);
    }
    return change(fd, tag, tag.type == SOCK_DGRAM ? CARVE_SERVES : CARVE_UNUSED, address, size);
}

int carve_listen(int fd, int backlog)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return (int)syscall(SYS_listen, fd, backlog);
    return tag.type == SOCK_DGRAM ? fail(EOPNOTSUPP) : change(fd, tag, CARVE_SERVES, NULL, 0);
}

static bool is_server(union carve_tag tag)
{
    return tag.role == CARVE_SERVES && (tag.port || tag.family == AF_UNIX);
}

int carve_connect(int fd, const struct sockaddr *address, socklen_t size)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return (int)syscall(SYS_connect, fd, address, size);
    if (!address || size < sizeof(sa_family_t))
        return fail(EINVAL);
    /* A datagram server may connect to the one peer that it has heard from. */
    if (address->sa_family == AF_UNSPEC || tag.family == AF_NETLINK || is_server(tag))
        return 0;
    carve_copy(&remote, address, remote_size = (socklen_t)carve_min(size, sizeof remote));
    return change(fd, tag, CARVE_CONNECTS, address, size);
}

static void name_peer(union carve_tag tag, struct sockaddr *address, socklen_t *size)
{
    bool connects = tag.role == CARVE_CONNECTS;
    if (connects && remote.ss_family == tag.family && carve_address_port((struct sockaddr *)&remote) == tag.port)
        carve_address_copy(&remote, remote_size, address, size);
    else
        carve_address_of_loopback(tag.family, connects || tag.family == AF_NETLINK ? tag.port : PEERS_PORT, address,
                                  size);
}

int carve_accept4(int fd, struct sockaddr *address, socklen_t *size, int flags)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return (int)REAL(accept4, fd, address, size, flags);
    if (tag.role != CARVE_SERVES || tag.type == SOCK_DGRAM)
        return fail(EINVAL);
    int accepted;
    char knock;
    long got = carve_socket_take(fd, &knock, 1, &accepted, flags & SOCK_CLOEXEC ? MSG_CMSG_CLOEXEC : 0);
    if (accepted < 0)
        return got < 0 ? -1 : fail(got ? EMFILE : EINVAL);
    if (flags & SOCK_NONBLOCK)
        syscall(SYS_ioctl, accepted, FIONBIO, &(int){1});
    tag.role = CARVE_ACCEPTED;
    carve_socket_set_tag(accepted, tag);
    name_peer(tag, address, size);
    return accepted;
}

int carve_ioctl(int fd, unsigned long request, void *argument)
{
    int result;
    if (tell && _IOC_TYPE(request) == _IOC_TYPE(SIOCGIFNAME) && carve_interfaces_ioctl(request, argument, &result))
        return result;
    return (int)REAL(ioctl, fd, request, argument);
}

int carve_getsockname(int fd, struct sockaddr *address, socklen_t *size)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return (int)REAL(getsockname, fd, address, size);
    uint16_t port = tag.port && tag.role != CARVE_CONNECTS ? tag.port : CHOSEN_PORT;
    carve_address_of_loopback(tag.family, tag.family == AF_NETLINK ? CARVE_NETLINK_PORT : port, address, size);
    return 0;
}

int carve_getpeername(int fd, struct sockaddr *address, socklen_t *size)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return (int)REAL(getpeername, fd, address, size);
    if (tag.role != CARVE_ACCEPTED && tag.role != CARVE_CONNECTS)
        return fail(ENOTCONN);
    name_peer(tag, address, size);
    return 0;
}

int carve_setsockopt(int fd, int level, int option, const void *value, socklen_t size)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag) && level == SOL_SOCKET && option == SO_MAX_PACING_RATE && tell)
        return 0;
    if (is_real(tag) || (level == SOL_SOCKET && (option == SO_RCVTIMEO || option == SO_SNDTIMEO)))
        return (int)syscall(SYS_setsockopt, fd, level, option, value, size);
    if ((level == IPPROTO_IP && option == IP_PKTINFO) || (level == IPPROTO_IPV6 && option == IPV6_RECVPKTINFO)) {
        tag.wants_destination = true;
        carve_socket_set_tag(fd, tag);
    }
    return 0;
}

int carve_getsockopt(int fd, int level, int option, void *value, socklen_t *size)
{
    union carve_tag tag = carve_socket_tag(fd);
    bool is_pretended = level != SOL_SOCKET || option == SO_TYPE || option == SO_DOMAIN || option == SO_ACCEPTCONN;
    if (is_real(tag) || !is_pretended)
        return (int)REAL(getsockopt, fd, level, option, value, size);
    int number = 0;
    if (level == SOL_SOCKET)
        number = option == SO_TYPE     ? tag.type
                 : option == SO_DOMAIN ? tag.family
                                       : tag.role == CARVE_SERVES && tag.type != SOCK_DGRAM;
    carve_fill(value, 0, *size);
    carve_copy(value, &number, carve_min(*size, sizeof number));
    if (level == IPPROTO_IP && option == IP_OPTIONS)
        *size = 0;
    return 0;
}

ssize_t carve_recvfrom(int fd, void *data, size_t size, int flags, struct sockaddr *address, socklen_t *address_size)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return REAL(recvfrom, fd, data, size, flags, address, address_size);
    ssize_t got = flags & MSG_ERRQUEUE ? fail(EAGAIN) : REAL(recvfrom, fd, data, size, flags, NULL, NULL);
    if (got >= 0)
        name_peer(tag, address, address_size);
    return got;
}

ssize_t carve_recvmsg(int fd, struct msghdr *message, int flags)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return REAL(recvmsg, fd, message, flags);
    struct msghdr bare = {.msg_iov = message->msg_iov, .msg_iovlen = message->msg_iovlen};
    ssize_t got = flags & MSG_ERRQUEUE ? fail(EAGAIN) : REAL(recvmsg, fd, &bare, flags);
    if (got < 0)
        return got;
    size_t room = message->msg_controllen;
    message->msg_flags = bare.msg_flags;
    message->msg_controllen = 0;
    name_peer(tag, message->msg_name, &message->msg_namelen);
    if (tag.wants_destination)
        carve_address_add_destination(tag.family, message, room);
    return got;
}

int carve_recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags, struct timespec *timeout)
{
    if (is_real(carve_socket_tag(fd)) || !count)
        return (int)REAL(recvmmsg, fd, messages, count, flags, timeout);
    ssize_t got = carve_recvmsg(fd, &messages->msg_hdr, flags & ~MSG_WAITFORONE);
    messages->msg_len = got < 0 ? messages->msg_len : (unsigned)got;
    return got < 0 ? -1 : 1;
}

/* A datagram socket that has no port of its own and sends first is a client's. */
static void note_addressee(int fd, union carve_tag tag, const struct sockaddr *address, socklen_t size)
{
    bool is_reply = address && tag.role == CARVE_SERVES && carve_address_port(address) == PEERS_PORT;
    if (address && tag.type == SOCK_DGRAM && tag.role != CARVE_CONNECTS && !is_reply)
        carve_connect(fd, address, size);
}

ssize_t carve_sendto(int fd, const void *data, size_t size, int flags, const struct sockaddr *address,
                     socklen_t address_size)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return REAL(sendto, fd, data, size, flags, address, address_size);
    note_addressee(fd, tag, address, address_size);
    return REAL(sendto, fd, data, size, flags, NULL, 0);
}

ssize_t carve_sendmsg(int fd, const struct msghdr *message, int flags)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (is_real(tag))
        return REAL(sendmsg, fd, message, flags);
    note_addressee(fd, tag, message->msg_name, message->msg_namelen);
    struct msghdr bare = {.msg_iov = message->msg_iov, .msg_iovlen = message->msg_iovlen};
    return REAL(sendmsg, fd, &bare, flags);
}

int carve_sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    if (is_real(carve_socket_tag(fd)))
        return (int)REAL(sendmmsg, fd, messages, count, flags);
    for (unsigned i = 0; i < count; i++) {
        ssize_t sent = carve_sendmsg(fd, &messages[i].msg_hdr, flags);
        if (sent < 0)
            return i ? (int)i : -1;
        messages[i].msg_len = (unsigned)sent;
    }
    return (int)count;
}
