#include "network/interfaces.h"

#include <errno.h>
#include <linux/rtnetlink.h>
#include <net/if_arp.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "network/pretended.h"

#define FLAGS (IFF_UP | IFF_LOOPBACK | IFF_RUNNING)
#define MTU 65536

static const char loopback[] = "lo";

struct request {
    struct nlmsghdr header;
    struct rtgenmsg about;
};

struct reply {
    struct nlmsghdr header;
    uint8_t rest[112];
};

static void append(struct reply *reply, const void *data, size_t size)
{
    carve_copy((uint8_t *)reply + reply->header.nlmsg_len, data, size);
    reply->header.nlmsg_len += (uint32_t)NLMSG_ALIGN(size);
}

static void add_attribute(struct reply *reply, uint16_t type, const void *data, size_t size)
{
    append(reply, &(struct rtattr){(uint16_t)RTA_LENGTH(size), type}, sizeof(struct rtattr));
    append(reply, data, size);
}

static struct reply reply_to(const struct request *request, uint16_t type, const void *data, size_t size)
{
    uint16_t flags = request->header.nlmsg_flags & NLM_F_DUMP ? NLM_F_MULTI : 0;
    struct reply reply = {{NLMSG_HDRLEN, type, flags, request->header.nlmsg_seq, CARVE_NETLINK_PORT}, {0}};
    append(&reply, data, size);
    return reply;
}

static void send_reply(int fd, struct reply reply)
{
    syscall(SYS_sendto, fd, &reply, reply.header.nlmsg_len, MSG_DONTWAIT | MSG_NOSIGNAL, NULL, 0);
}

static struct reply link_for(const struct request *request)
{
    struct ifinfomsg link = {.ifi_type = ARPHRD_LOOPBACK, .ifi_index = CARVE_LOOPBACK_INDEX, .ifi_flags = FLAGS};
    struct reply reply = reply_to(request, RTM_NEWLINK, &link, sizeof link);
    add_attribute(&reply, IFLA_IFNAME, loopback, sizeof loopback);
    add_attribute(&reply, IFLA_MTU, &(uint32_t){MTU}, sizeof(uint32_t));
    add_attribute(&reply, IFLA_ADDRESS, (uint8_t[IFHWADDRLEN]){0}, IFHWADDRLEN);
    return reply;
}

static struct reply address_for(const struct request *request, uint8_t family)
{
    struct ifaddrmsg about = {family, family == AF_INET ? 8 : 128, IFA_F_PERMANENT, RT_SCOPE_HOST,
                              CARVE_LOOPBACK_INDEX};
    struct reply reply = reply_to(request, RTM_NEWADDR, &about, sizeof about);
    uint32_t old = htonl(INADDR_LOOPBACK);
    if (family == AF_INET) {
        add_attribute(&reply, IFA_ADDRESS, &old, sizeof old);
        add_attribute(&reply, IFA_LOCAL, &old, sizeof old);
        add_attribute(&reply, IFA_LABEL, loopback, sizeof loopback);
    } else {
        add_attribute(&reply, IFA_ADDRESS, &in6addr_loopback, sizeof in6addr_loopback);
    }
    return reply;
}

void carve_interfaces_answer(int far_end)
{
    struct request request = {0};
    if (syscall(SYS_recvfrom, far_end, &request, sizeof request, MSG_DONTWAIT, NULL, NULL) < NLMSG_HDRLEN)
        return;
    uint16_t type = request.header.nlmsg_type;
    /* The types come in fours: new, delete, get and set. */
    if (type % 4 != RTM_GETLINK % 4 || !(request.header.nlmsg_flags & NLM_F_DUMP)) {
        struct nlmsgerr refusal = {-EPERM, request.header};
        send_reply(far_end, reply_to(&request, NLMSG_ERROR, &refusal, sizeof refusal));
        return;
    }
    if (type == RTM_GETLINK)
        send_reply(far_end, link_for(&request));
    if (type == RTM_GETADDR && request.about.rtgen_family != AF_INET6)
        send_reply(far_end, address_for(&request, AF_INET));
    if (type == RTM_GETADDR && request.about.rtgen_family != AF_INET)
        send_reply(far_end, address_for(&request, AF_INET6));
    send_reply(far_end, reply_to(&request, NLMSG_DONE, &(int){0}, sizeof(int)));
}

static void set_address(void *address, in_addr_t value)
{
    *(struct sockaddr_in *)address = (struct sockaddr_in){AF_INET, 0, {htonl(value)}, {0}};
}

static void list_interfaces(struct ifconf *list)
{
    bool fits = list->ifc_len >= (int)sizeof(struct ifreq);
    if (list->ifc_req && fits) {
        carve_copy(list->ifc_req->ifr_name, loopback, sizeof loopback);
        set_address(&list->ifc_req->ifr_addr, INADDR_LOOPBACK);
    }
    list->ifc_len = !list->ifc_req || fits ? (int)sizeof(struct ifreq) : 0;
}

bool carve_interfaces_ioctl(unsigned long request, void *argument, int *result)
{
    struct ifreq *asked = argument;
    *result = 0;
    switch (request) {
    case SIOCGIFCONF:
        list_interfaces(argument);
        return true;
    case SIOCGIFNAME:
        *result = carve_pretended_if_indextoname((unsigned)asked->ifr_ifindex, asked->ifr_name) ? 0 : -1;
        return true;
    case SIOCGIFINDEX:
        asked->ifr_ifindex = CARVE_LOOPBACK_INDEX;
        break;
    case SIOCGIFFLAGS:
        asked->ifr_flags = FLAGS;
        break;
    case SIOCGIFMTU:
        asked->ifr_mtu = MTU;
        break;
    case SIOCGIFADDR:
    case SIOCGIFNETMASK:
        set_address(&asked->ifr_addr, request == SIOCGIFADDR ? INADDR_LOOPBACK : IN_CLASSA_NET);
        break;
    case SIOCGIFHWADDR:
        asked->ifr_hwaddr = (struct sockaddr){.sa_family = ARPHRD_LOOPBACK};
        break;
    default:
        return false;
    }
    *result = carve_pretended_if_nametoindex(asked->ifr_name) ? 0 : -1;
    return true;
}

int carve_pretended_getifaddrs(struct ifaddrs **first)
{
    /* One block, since freeifaddrs frees just the first entry. */
    struct {
        struct ifaddrs entries[2];
        struct sockaddr_in6 addresses[2], masks[2];
        char name[sizeof loopback];
    } *list = calloc(1, sizeof *list);
    if (!list)
        return -1;
    carve_copy(list->name, loopback, sizeof loopback);
    set_address(&list->addresses[0], INADDR_LOOPBACK);
    set_address(&list->masks[0], IN_CLASSA_NET);
    list->addresses[1] = list->masks[1] = (struct sockaddr_in6){AF_INET6, 0, 0, IN6ADDR_LOOPBACK_INIT, 0};
    carve_fill(&list->masks[1].sin6_addr, 0xff, sizeof in6addr_loopback);
    for (int i = 0; i < 2; i++)
        list->entries[i] = (struct ifaddrs){.ifa_next = i ? NULL : &list->entries[1],
                                            .ifa_name = list->name,
                                            .ifa_flags = FLAGS,
                                            .ifa_addr = (struct sockaddr *)&list->addresses[i],
                                            .ifa_netmask = (struct sockaddr *)&list->masks[i]};
    *first = list->entries;
    return 0;
}

unsigned carve_pretended_if_nametoindex(const char *name)
{
    if (strncmp(name, loopback, IFNAMSIZ) == 0)
        return CARVE_LOOPBACK_INDEX;
    errno = ENODEV;
    return 0;
}

char *carve_pretended_if_indextoname(unsigned index, char *name)
{
    if (index == CARVE_LOOPBACK_INDEX)
        return carve_copy(name, loopback, sizeof loopback);
    errno = ENXIO;
    return NULL;
}
