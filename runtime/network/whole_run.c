/* The functions of libc below take the place of libc's and ASan's for the whole process, so an event library that
 * carve-cc did not build gets emulated sockets too. */
#include "network/whole_run.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <time.h>
#include <unistd.h>

#include "network/pretended.h"
#include "network/sockets.h"

static bool has_peer;
/* The descriptors that are the run's own, and not the program's. */
static unsigned first_spared = ~0u, last_spared;

static void tell_server(const struct carve_socket_event *event, int far_end)
{
    int saved_errno = errno;
    while (carve_socket_give(CARVE_PEER_FD, event, sizeof *event, far_end, 0) < 0 && errno == EINTR)
        ;
    if (far_end >= 0)
        syscall(SYS_close, far_end);
    errno = saved_errno;
}

void carve_network_start(void)
{
    has_peer = fcntl(CARVE_PEER_FD, F_SETFD, FD_CLOEXEC) == 0;
    bool has_job = fcntl(CARVE_JOB_FD, F_SETFD, FD_CLOEXEC) == 0 && fcntl(CARVE_JOURNAL_FD, F_SETFD, FD_CLOEXEC) == 0;
    if (has_job || has_peer) {
        first_spared = has_job ? CARVE_JOB_FD : CARVE_PEER_FD;
        last_spared = has_peer ? CARVE_PEER_FD : CARVE_JOURNAL_FD;
    }
    if (has_peer)
        carve_sockets_emulate(tell_server);
}

/* glibc declares its addresses as unions, so the functions are defined under other names. */
#define EMULATED(type, name, parameters, call)                                                                         \
    CARVE_OVERRIDE type carve_override_##name parameters __asm__(#name);                                               \
    type carve_override_##name parameters                                                                              \
    {                                                                                                                  \
        return carve_##call;                                                                                           \
    }
#define NAMES (int fd, struct sockaddr *address, socklen_t *size)
#define IS_GIVEN (int fd, const struct sockaddr *address, socklen_t size)

EMULATED(int, socket, (int family, int type, int protocol), socket(family, type, protocol))
EMULATED(int, bind, IS_GIVEN, bind(fd, address, size))
EMULATED(int, connect, IS_GIVEN, connect(fd, address, size))
EMULATED(int, listen, (int fd, int backlog), listen(fd, backlog))
EMULATED(int, accept, NAMES, accept4(fd, address, size, 0))
EMULATED(int, accept4, (int fd, struct sockaddr *address, socklen_t *size, int flags),
         accept4(fd, address, size, flags))
EMULATED(int, getsockname, NAMES, getsockname(fd, address, size))
EMULATED(int, getpeername, NAMES, getpeername(fd, address, size))
EMULATED(int, setsockopt, (int fd, int level, int option, const void *value, socklen_t size),
         setsockopt(fd, level, option, value, size))
EMULATED(int, getsockopt, (int fd, int level, int option, void *value, socklen_t *size),
         getsockopt(fd, level, option, value, size))
EMULATED(ssize_t, recvfrom, (int fd, void *data, size_t size, int flags, struct sockaddr *address, socklen_t *room),
         recvfrom(fd, data, size, flags, address, room))
EMULATED(ssize_t, __recvfrom_chk,
         (int fd, void *data, size_t size, __attribute__((unused)) size_t limit, int flags, struct sockaddr *address,
          socklen_t *room),
         recvfrom(fd, data, size, flags, address, room))
EMULATED(ssize_t, recvmsg, (int fd, struct msghdr *message, int flags), recvmsg(fd, message, flags))
EMULATED(int, recvmmsg, (int fd, struct mmsghdr *messages, unsigned count, int flags, struct timespec *timeout),
         recvmmsg(fd, messages, count, flags, timeout))
EMULATED(ssize_t, sendto,
         (int fd, const void *data, size_t size, int flags, const struct sockaddr *address, socklen_t address_size),
         sendto(fd, data, size, flags, address, address_size))
EMULATED(ssize_t, sendmsg, (int fd, const struct msghdr *message, int flags), sendmsg(fd, message, flags))
EMULATED(int, sendmmsg, (int fd, struct mmsghdr *messages, unsigned count, int flags),
         sendmmsg(fd, messages, count, flags))
EMULATED(int, ioctl, (int fd, unsigned long request, void *argument), ioctl(fd, request, argument))

#define PRETENDED(type, name, parameters, ...)                                                                         \
    CARVE_OVERRIDE type name parameters                                                                                \
    {                                                                                                                  \
        static __typeof__(name) *libcs;                                                                                \
        if (has_peer)                                                                                                  \
            return carve_pretended_##name(__VA_ARGS__);                                                                \
        libcs = libcs ? libcs : (__typeof__(libcs))dlsym(RTLD_NEXT, #name);                                            \
        return libcs(__VA_ARGS__);                                                                                     \
    }
CARVE_PRETENDED_FUNCTIONS(PRETENDED)

/* A daemon closes all that it has inherited. */
CARVE_OVERRIDE int close(int fd)
{
    return (int)syscall(SYS_close, (unsigned)fd >= first_spared && (unsigned)fd <= last_spared ? -1 : fd);
}

CARVE_OVERRIDE int close_range(unsigned first, unsigned last, int flags)
{
    if (!last_spared || first > last_spared || last < first_spared)
        return (int)syscall(SYS_close_range, first, last, flags);
    if (last > last_spared)
        syscall(SYS_close_range, last_spared + 1, last, flags);
    return first < first_spared ? (int)syscall(SYS_close_range, first, first_spared - 1, flags) : 0;
}

CARVE_OVERRIDE void closefrom(int first)
{
    if (close_range(first < 0 ? 0 : (unsigned)first, ~0u, 0))
        for (int fd = first, end = getdtablesize(); fd < end; fd++)
            close(fd);
}

/* A thread that naps is not waiting for the peer, which is therefore told. */
CARVE_OVERRIDE int clock_nanosleep(clockid_t clock, int flags, const struct timespec *time, struct timespec *left)
{
    static __typeof__(clock_nanosleep) *real;
    if (has_peer && !flags && time) {
        uint64_t microseconds = (uint64_t)time->tv_sec * 1000000 + (uint64_t)time->tv_nsec / 1000;
        tell_server(&(struct carve_socket_event){.nap_microseconds = microseconds}, -1);
    }
    if (!real)
        real = (__typeof__(real))dlsym(RTLD_NEXT, "clock_nanosleep");
    return real(clock, flags, time, left);
}

CARVE_OVERRIDE int nanosleep(const struct timespec *time, struct timespec *left)
{
    int error = clock_nanosleep(CLOCK_MONOTONIC, 0, time, left);
    errno = error ? error : errno;
    return error ? -1 : 0;
}

CARVE_OVERRIDE int usleep(useconds_t microseconds)
{
    return nanosleep(&(struct timespec){microseconds / 1000000, (long)(microseconds % 1000000) * 1000}, NULL);
}
