/* A datagram server that asks for the machine's interfaces in each of the usual ways before it binds, and
 * then gives up root if it has it. */
#include <arpa/inet.h>
#include <assert.h>
#include <errno.h>
#include <grp.h>
#include <ifaddrs.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <pwd.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* The number of rows, or an error. */
static int ask_kernel(int type, int family) {
    int fd = socket(AF_NETLINK, SOCK_RAW, NETLINK_ROUTE), rows = 0;
    struct sockaddr_nl own = {AF_NETLINK}, from = own;
    socklen_t size = sizeof own;
    struct { struct nlmsghdr head; struct rtgenmsg about; } request = {
        {sizeof request, type, NLM_F_REQUEST | NLM_F_DUMP, 7}, {family}};
    assert(!bind(fd, (void *)&own, size) && !getsockname(fd, (void *)&own, &size) && own.nl_pid);
    assert(sendto(fd, &request, sizeof request, 0, (void *)&from, size) == sizeof request);
    for (;;) {
        struct nlmsghdr reply[64], *row = reply;
        int left = recvfrom(fd, reply, sizeof reply, 0, (void *)&from, &size);
        for (assert(left > 0 && !from.nl_pid); NLMSG_OK(row, left); row = NLMSG_NEXT(row, left), rows++) {
            assert(row->nlmsg_seq == 7 && row->nlmsg_pid == own.nl_pid);
            if (row->nlmsg_type == NLMSG_DONE || row->nlmsg_type == NLMSG_ERROR)
                return close(fd) + rows + *(int *)NLMSG_DATA(row);
        }
    }
}

static int take(const char *text) {
    char copy[12];
    return (int)write(1, strcpy(copy, text), 1);
}

int main(void) {
    int door = socket(AF_INET, SOCK_DGRAM, 0);
    char name[IFNAMSIZ], text[64] = "";
    struct ifaddrs *list;
    struct ifreq all[4], other = {"eth0"};
    struct ifconf room = {sizeof all, {(void *)all}};
    assert(ask_kernel(RTM_GETLINK, AF_UNSPEC) == 1 && ask_kernel(RTM_GETADDR, AF_UNSPEC) == 2);
    assert(ask_kernel(RTM_GETADDR, AF_INET6) == 1 && ask_kernel(RTM_GETROUTE, AF_INET) == 0);
    assert(ask_kernel(RTM_NEWADDR, AF_INET) == -EPERM);
    assert(!ioctl(door, SIOCGIFCONF, &room) && room.ifc_len == sizeof *all && ioctl(door, SIOCGIFFLAGS, &other));
    assert(!ioctl(door, SIOCGIFFLAGS, all) && all->ifr_flags & IFF_LOOPBACK);
    assert(!getifaddrs(&list) && !strcmp(if_indextoname(if_nametoindex(list->ifa_name), name), "lo"));
    assert(!bind(door, list->ifa_addr, sizeof(struct sockaddr_in)) && !list->ifa_next->ifa_next);
    freeifaddrs(list);
    assert(getpwnam("root")); /* libc first tries a local service, which the sandbox refuses */
    if (!geteuid())
        assert(!seteuid(7) && setgid(7) && !seteuid(0) && !initgroups("x", 7) && !setgid(7) && !setuid(7));
    assert(getuid() && getegid() && setuid(0) && setgroups(0, NULL));
    while (read(door, text, sizeof text - 1) > 0)
        take(text);
}
