/* Interceptors for the calls that wait for a socket. In a unit, the peer acts where the call would sleep. */
#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <sys/time.h>

#include "base/observe.h"
#include "call/outcome.h"
#include "call/state.h"
#include "files/connections.h"
#include "files/files.h"
#include "memory/restore.h"
#include "network/pretended.h"
#include "network/sockets.h"

static bool has_peer(void)
{
    return carve_calling && carve_connections_exist();
}

static void before_receiving(int fd, int flags, void *data, size_t size)
{
    carve_restore_expect_write(data, size);
    if (has_peer())
        carve_connections_await(fd, flags);
}

static void before_receiving_message(int fd, int flags, const struct msghdr *message)
{
    for (size_t i = 0; carve_calling && i < message->msg_iovlen; i++)
        carve_restore_expect_write(message->msg_iov[i].iov_base, message->msg_iov[i].iov_len);
    before_receiving(fd, flags, NULL, 0);
}

#define EMULATED(type, name, parameters, arguments)                                                                    \
    CARVE_RETURNS(type, carve_libc_##name, parameters, carve_##name arguments)

EMULATED(int, socket, (int family, int type, int protocol), (family, type, protocol))
EMULATED(int, bind, (int fd, const struct sockaddr *address, socklen_t size), (fd, address, size))
EMULATED(int, connect, (int fd, const struct sockaddr *address, socklen_t size), (fd, address, size))
EMULATED(int, listen, (int fd, int backlog), (fd, backlog))
EMULATED(int, getsockname, (int fd, struct sockaddr *address, socklen_t *size), (fd, address, size))
EMULATED(int, getpeername, (int fd, struct sockaddr *address, socklen_t *size), (fd, address, size))
EMULATED(int, setsockopt, (int fd, int level, int option, const void *value, socklen_t size),
         (fd, level, option, value, size))
EMULATED(int, getsockopt, (int fd, int level, int option, void *value, socklen_t *size),
         (fd, level, option, value, size))
EMULATED(ssize_t, sendto,
         (int fd, const void *data, size_t size, int flags, const struct sockaddr *address, socklen_t address_size),
         (fd, data, size, flags, address, address_size))
EMULATED(ssize_t, sendmsg, (int fd, const struct msghdr *message, int flags), (fd, message, flags))
EMULATED(int, sendmmsg, (int fd, struct mmsghdr *messages, unsigned count, int flags), (fd, messages, count, flags))

#define PRETENDED(type, name, parameters, ...)                                                                         \
    CARVE_RETURNS(type, carve_libc_##name, parameters,                                                                 \
                  (carve_sockets_are_emulated() ? carve_pretended_##name : (name))(__VA_ARGS__))
CARVE_PRETENDED_FUNCTIONS(PRETENDED)

int carve_libc_accept4(int fd, struct sockaddr *address, socklen_t *size, int flags)
{
    before_receiving(fd, 0, NULL, 0);
    return carve_accept4(fd, address, size, flags);
}

int carve_libc_accept(int fd, struct sockaddr *address, socklen_t *size)
{
    return carve_libc_accept4(fd, address, size, 0);
}

ssize_t carve_libc_recvfrom(int fd, void *data, size_t size, int flags, struct sockaddr *address, socklen_t *room)
{
    before_receiving(fd, flags, data, size);
    if (!has_peer() || !(flags & MSG_WAITALL) || flags & MSG_PEEK || carve_socket_tag(fd).type != SOCK_STREAM)
        return carve_recvfrom(fd, data, size, flags, address, room);
    size_t all = 0;
    ssize_t got = 1;
    while (all < size &&
           (got = carve_libc_recvfrom(fd, (char *)data + all, size - all, flags & ~MSG_WAITALL, address, room)) > 0)
        all += (size_t)got;
    return all || got > 0 ? (ssize_t)all : got;
}

ssize_t carve_libc_recv(int fd, void *data, size_t size, int flags)
{
    return carve_libc_recvfrom(fd, data, size, flags, NULL, NULL);
}

ssize_t carve_libc___recvfrom_chk(int fd, void *data, size_t size, size_t limit, int flags, struct sockaddr *address,
                                  socklen_t *room)
{
    (void)limit; /* ASan checks the buffer */
    return carve_libc_recvfrom(fd, data, size, flags, address, room);
}

ssize_t carve_libc___recv_chk(int fd, void *data, size_t size, size_t limit, int flags)
{
    return carve_libc___recvfrom_chk(fd, data, size, limit, flags, NULL, NULL);
}

ssize_t carve_libc_recvmsg(int fd, struct msghdr *message, int flags)
{
    before_receiving_message(fd, flags, message);
    return carve_recvmsg(fd, message, flags);
}

int carve_libc_recvmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags, struct timespec *timeout)
{
    if (count)
        before_receiving_message(fd, flags, &messages->msg_hdr);
    return carve_recvmmsg(fd, messages, count, flags, timeout);
}

FILE *carve_libc_fdopen(int fd, const char *mode)
{
    if (has_peer() && mode && (mode[0] == 'r' || (mode[0] && mode[1] == '+')))
        carve_connections_flood(fd);
    return fdopen(fd, mode);
}

static bool is_zero(const struct timespec *time)
{
    return time && !time->tv_sec && !time->tv_nsec;
}

int carve_libc_ppoll(struct pollfd *waits, nfds_t count, const struct timespec *timeout, const sigset_t *mask)
{
    carve_restore_expect_write(waits, count * sizeof *waits);
    if (!has_peer())
        return ppoll(waits, count, timeout, mask);
    int ready;
    while ((ready = poll(waits, count, 0)) <= 0 && (ready ? errno == EINTR : count && !is_zero(timeout)))
        if (!ready)
            carve_connections_step();
    return ready;
}

int carve_libc_poll(struct pollfd *waits, nfds_t count, int milliseconds)
{
    if (!carve_calling)
        return poll(waits, count, milliseconds);
    struct timespec timeout = {milliseconds / 1000, (long)(milliseconds % 1000) * 1000000};
    return carve_libc_ppoll(waits, count, milliseconds < 0 ? NULL : &timeout, NULL);
}
/* Their last argument is the size of the array, which ASan checks. */
CARVE_ALIAS(__poll_chk, poll);
CARVE_ALIAS(__ppoll_chk, ppoll);

static int select_with_peer(int count, fd_set *const sets[3], bool waits)
{
    size_t size = carve_min(carve_round_up((size_t)(count < 0 ? 0 : count), 64) / 8, sizeof(fd_set));
    fd_set asked[3];
    for (int i = 0; i < 3; i++)
        if (sets[i])
            carve_copy(sets[i], carve_copy(&asked[i], sets[i], size), size);
    for (;;) {
        int ready = select(count, sets[0], sets[1], sets[2], &(struct timeval){0});
        if (ready > 0 || (ready ? errno != EINTR : !waits || !count))
            return ready;
        if (!ready)
            carve_connections_step();
        for (int i = 0; i < 3; i++)
            if (sets[i])
                carve_copy(sets[i], &asked[i], size);
    }
}

int carve_libc_select(int count, fd_set *reads, fd_set *writes, fd_set *errors, struct timeval *timeout)
{
    return has_peer() ? select_with_peer(count, (fd_set *[]){reads, writes, errors}, !timeout || timerisset(timeout))
                      : select(count, reads, writes, errors, timeout);
}

int carve_libc_pselect(int count, fd_set *reads, fd_set *writes, fd_set *errors, const struct timespec *timeout,
                       const sigset_t *mask)
{
    return has_peer() ? select_with_peer(count, (fd_set *[]){reads, writes, errors}, !is_zero(timeout))
                      : pselect(count, reads, writes, errors, timeout, mask);
}

/* A context does not hold what an epoll descriptor watches. In the unit it is no such descriptor any more. */
int carve_libc_epoll_ctl(int poller, int operation, int fd, struct epoll_event *event)
{
    int result = epoll_ctl(poller, operation, fd, event);
    return result && carve_calling && carve_files_was_carved(poller) && carve_socket_tag(fd).role != CARVE_NOT_EMULATED
               ? 0
               : result;
}

int carve_libc_epoll_pwait(int poller, struct epoll_event *events, int most, int milliseconds, const sigset_t *mask)
{
    carve_restore_expect_write(events, (size_t)(most < 0 ? 0 : most) * sizeof *events);
    if (!has_peer())
        return epoll_pwait(poller, events, most, milliseconds, mask);
    int ready;
    while (!(ready = epoll_wait(poller, events, most, 0)) && milliseconds)
        carve_connections_step();
    if (ready < 0 && carve_files_was_carved(poller)) {
        carve_observe_limit(CARVE_LIMIT_EPOLL);
        carve_escape_from(CARVE_EXITED, 0);
    }
    return ready;
}

int carve_libc_epoll_wait(int poller, struct epoll_event *events, int most, int milliseconds)
{
    return carve_calling ? carve_libc_epoll_pwait(poller, events, most, milliseconds, NULL)
                         : epoll_wait(poller, events, most, milliseconds);
}
