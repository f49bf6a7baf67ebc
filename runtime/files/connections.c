#include "files/connections.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/format.h"
#include "call/fuel.h"
#include "call/outcome.h"
#include "network/peer.h"
#include "network/pretended.h"

/* A step is a few system calls. */
#define STEP_TICKS 200

struct carved_socket {
    int fd, flags;
    union carve_tag tag;
    uint64_t state;
};

static struct carved_socket sockets[CARVE_PROGRAM_FDS];
static size_t socket_count;
static const char *endpoint;
static uint8_t *messages;
static off_t start = -1;
static struct carve_progress progress;
static bool has_waited;
/* What the call found in its connection. */
static int connection = -1, unread_at_first;

void carve_connections_load(const char *wanted)
{
    endpoint = wanted;
    messages = carve_reserve(CARVE_MAX_FILE_BYTES);
    carve_sockets_emulate(carve_peer_hear);
}

void carve_connections_add(int fd, uint64_t flags, uint64_t offset)
{
    if (socket_count < CARVE_COUNT(sockets))
        sockets[socket_count++] = (struct carved_socket){fd, (int)flags, {.bits = (uint32_t)(flags >> 32)}, offset};
}

bool carve_connections_exist(void)
{
    return endpoint;
}

static int unread(void)
{
    int count = 0;
    if (connection >= 0)
        syscall(SYS_ioctl, connection, FIONREAD, &count);
    return count;
}

static void make(const struct carved_socket *carved)
{
    int pair[2];
    if (!carve_socket_pair(carved->tag, carved->flags & O_NONBLOCK, pair))
        carve_die("cannot make a socket for the unit");
    struct carve_socket_event event = {.inode = carve_socket_inode(pair[0]), .tag = carved->tag};
    carve_peer_hear(&event, pair[1]);
    dup2(pair[0], carved->fd);
    syscall(SYS_close, pair[0]);
    if (carved->state & CARVE_IS_DOOR)
        progress.door = event.inode;
    if (carved->state & CARVE_IS_CONNECTION) {
        progress.connection = event.inode;
        connection = carved->fd;
    }
}

void carve_connections_begin(void)
{
    if (!endpoint)
        return;
    carve_identity_reset();
    start = start < 0 ? lseek(CARVE_MESSAGES_FD, 0, SEEK_CUR) : start;
    long size = syscall(SYS_pread64, CARVE_MESSAGES_FD, messages, CARVE_MAX_FILE_BYTES, start);
    /* The reset of the descriptors has closed the far ends. */
    carve_peer_begin((struct carve_bytes){messages, size < 0 ? 0 : (size_t)size}, endpoint, &progress);
    bool is_ready = has_waited = false;
    for (const struct carved_socket *carved = sockets; carved < sockets + socket_count; carved++) {
        make(carved);
        is_ready |= carved->state & CARVE_IS_READY;
    }
    if (is_ready)
        carve_peer_step();
    unread_at_first = is_ready ? unread() : 0;
}

void carve_connections_step(void)
{
    int saved_errno = errno;
    has_waited = true;
    carve_spend(STEP_TICKS);
    if (!endpoint || !carve_peer_step())
        carve_escape_from(CARVE_EXITED, 0);
    errno = saved_errno;
}

void carve_connections_await(int fd, int flags)
{
    if (carve_socket_tag(fd).role == CARVE_NOT_EMULATED)
        return;
    has_waited = true;
    while (!(flags & MSG_DONTWAIT) &&
           !syscall(SYS_ppoll, &(struct pollfd){fd, POLLIN, 0}, 1, &(struct timespec){0}, NULL, 8) &&
           !(fcntl(fd, F_GETFL) & O_NONBLOCK))
        carve_connections_step();
}

void carve_connections_flood(int fd)
{
    union carve_tag tag = carve_socket_tag(fd);
    if (tag.role == CARVE_NOT_EMULATED ||
        (progress.connection ? progress.connection != carve_socket_inode(fd) : tag.role != CARVE_CONNECTS))
        return;
    while (carve_peer_step())
        ;
    connection = fd;
    unread_at_first = unread();
}

bool carve_connections_were_read(void)
{
    return has_waited || unread() != unread_at_first;
}
