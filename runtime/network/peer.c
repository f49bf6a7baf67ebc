#include "network/peer.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/format.h"
#include "network/interfaces.h"

/* In a unit, the far ends keep out of the way of the numbers that the program is given. */
#define FIRST_FAR_END 128
#define READS_PER_DRAIN 16

struct end {
    struct carve_socket_event socket;
    int fd;
    bool is_silent, is_ended; /* the program sends no more; we send no more */
};

static struct end ends[CARVE_MOST_SOCKETS];
static size_t end_count;
static struct carve_bytes messages;
static struct carve_progress *progress;
static const char *wanted;
static char chosen[CARVE_ENDPOINT_BYTES];
static bool has_answered; /* on a routing socket, in this step */

void carve_peer_begin(struct carve_bytes all, const char *endpoint, struct carve_progress *shared)
{
    messages = all;
    wanted = endpoint;
    progress = shared;
    *progress = (struct carve_progress){0};
    end_count = 0;
    chosen[0] = 0;
}

static struct end *end_of(uint64_t inode)
{
    for (struct end *end = ends; inode && end < ends + end_count; end++)
        if (end->socket.inode == inode)
            return end;
    return NULL;
}

void carve_peer_hear(const struct carve_socket_event *event, int far_end)
{
    struct end *end = far_end < 0 ? end_of(event->inode) : NULL;
    if (end) {
        end->socket.tag = event->tag;
        if (event->endpoint[0])
            carve_copy(end->socket.endpoint, event->endpoint, sizeof event->endpoint - 1);
    } else if (far_end >= 0) {
        int moved = end_count < CARVE_MOST_SOCKETS ? fcntl(far_end, F_DUPFD_CLOEXEC, FIRST_FAR_END) : -1;
        syscall(SYS_close, far_end);
        if (moved >= 0)
            ends[end_count++] = (struct end){*event, moved, false, false};
    }
}

size_t carve_peer_waits(struct pollfd waits[CARVE_MOST_SOCKETS])
{
    for (size_t i = 0; i < end_count; i++)
        waits[i] = (struct pollfd){ends[i].fd, ends[i].is_silent ? 0 : POLLIN, 0};
    return end_count;
}

/* Returns whether the socket is still of use. A client may end its request so, and then wait for the reply. */
static bool drain(struct end *end)
{
    static char thrown_away[64 << 10];
    if (end->socket.tag.family == AF_NETLINK) {
        carve_interfaces_answer(end->fd);
        return has_answered = true;
    }
    long got = 1;
    for (int i = 0; i < READS_PER_DRAIN && got > 0; i++)
        got = syscall(SYS_recvfrom, end->fd, thrown_away, sizeof thrown_away, MSG_DONTWAIT, NULL, NULL);
    end->is_silent = !got && end->socket.tag.type == SOCK_STREAM;
    return !end->is_silent || end->socket.tag.role == CARVE_CONNECTS;
}

bool carve_peer_drain(void)
{
    struct pollfd waits[CARVE_MOST_SOCKETS];
    size_t count = carve_peer_waits(waits), kept = 0;
    if (!count || syscall(SYS_ppoll, waits, count, &(struct timespec){0}, NULL, 8) <= 0)
        return false;
    for (size_t i = 0; i < count; i++)
        if (waits[i].revents & ~POLLIN || (waits[i].revents && !drain(&ends[i])))
            syscall(SYS_close, ends[i].fd);
        else
            ends[kept++] = ends[i];
    end_count = kept;
    return true;
}

static struct end *first_that(enum carve_role role)
{
    struct end *first = NULL;
    for (struct end *end = ends; end < ends + end_count; end++)
        if (end->socket.tag.role == role && !end->is_ended) {
            if (strcmp(end->socket.endpoint, wanted) == 0)
                return end;
            first = first ? first : end;
        }
    return first;
}

/* An address can differ from run to run, so where the wanted one is missing another of its role will do. */
static struct end *choose(void)
{
    struct end *end = end_of(progress->door);
    bool wants_client = strncmp(wanted, "to ", 3) == 0;
    if (!end && !wants_client)
        end = first_that(CARVE_SERVES);
    if (!end && (wants_client || !wanted[0]))
        end = first_that(CARVE_CONNECTS);
    if (end && !chosen[0])
        carve_copy(chosen, end->socket.endpoint, sizeof chosen);
    return end;
}

static bool knock(const struct end *door)
{
    struct carve_socket_event event = {.tag = door->socket.tag};
    int pair[2];
    event.tag.role = CARVE_ACCEPTED;
    if (!carve_socket_pair(event.tag, 0, pair))
        return false;
    progress->door = door->socket.inode;
    progress->connection = event.inode = carve_socket_inode(pair[0]);
    bool is_sent = carve_socket_give(door->fd, "", 1, pair[0], MSG_DONTWAIT) == 1;
    syscall(SYS_close, pair[0]);
    carve_peer_hear(&event, pair[1]);
    return is_sent && end_of(event.inode);
}

static bool send_next(const struct end *end)
{
    static const char mark[] = CARVE_END_OF_MESSAGE;
    size_t start = progress->next, stop = start;
    while (stop < messages.size &&
           !(messages.data[stop] == (uint8_t)mark[0] && messages.size - stop >= sizeof mark - 1 &&
             !carve_differs(messages.data + stop, mark, sizeof mark - 1)))
        stop++;
    progress->sent_end = stop;
    progress->next = carve_min(stop + sizeof mark - 1, messages.size);
    long sent = carve_socket_give(end->fd, messages.data + start, stop - start, -1, MSG_DONTWAIT);
    /* A datagram that is too large is lost, as is what goes to a program that no longer reads. */
    if (sent > 0 && (size_t)sent < stop - start)
        progress->next = progress->sent_end = start + (size_t)sent;
    return true;
}

static bool end_stream(struct end *end)
{
    if (end->is_ended || end->socket.tag.type == SOCK_DGRAM)
        return false;
    end->is_ended = true;
    syscall(SYS_shutdown, end->fd, SHUT_WR);
    return true;
}

bool carve_peer_has_more(void)
{
    return progress->next < messages.size;
}

bool carve_peer_step(void)
{
    has_answered = false;
    if (carve_peer_drain() && has_answered)
        return true;
    struct end *end = end_of(progress->connection);
    if (!end && carve_peer_has_more() && (end = choose())) {
        if (end->socket.tag.role == CARVE_SERVES && end->socket.tag.type != SOCK_DGRAM)
            return knock(end);
        progress->connection = end->socket.inode;
    }
    if (end && (carve_peer_has_more() ? send_next(end) : end_stream(end)))
        return true;
    /* Whoever else the program has called hangs up. */
    for (end = ends; end < ends + end_count; end++)
        if (end->socket.tag.role == CARVE_CONNECTS && end_stream(end))
            return true;
    return false;
}

static bool holds_unread(const struct end *end)
{
    int unread = 0;
    return end && !syscall(SYS_ioctl, end->fd, SIOCOUTQ, &unread) && unread;
}

bool carve_peer_is_ahead(void)
{
    return holds_unread(end_of(progress->connection)) || holds_unread(end_of(progress->door));
}

const char *carve_peer_endpoint(void)
{
    return chosen;
}

void carve_peer_close(void)
{
    while (end_count)
        syscall(SYS_close, ends[--end_count].fd);
}
