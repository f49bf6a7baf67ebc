#include "network/addresses.h"

#include <arpa/inet.h>
#include <linux/netlink.h>
#include <netinet/in.h>
#include <stdio.h>
#include <string.h>
#include <sys/un.h>

#include "network/interfaces.h"

uint16_t carve_address_port(const struct sockaddr *address)
{
    return address->sa_family == AF_UNIX ? 0 : ntohs(((const struct sockaddr_in *)address)->sin_port);
}

void carve_address_text(const struct sockaddr *address, socklen_t size, char *text, size_t room)
{
    char host[INET6_ADDRSTRLEN] = "0.0.0.0";
    if (address->sa_family == AF_UNIX) {
        struct sockaddr_un local = {0};
        carve_copy(&local, address, carve_min(size, sizeof local - 1));
        snprintf(text, room, "%s%s", local.sun_path[0] ? "" : "@", local.sun_path + !local.sun_path[0]);
        return;
    }
    if (address->sa_family == AF_INET6)
        inet_ntop(AF_INET6, &((const struct sockaddr_in6 *)address)->sin6_addr, host, sizeof host);
    else
        inet_ntop(AF_INET, &((const struct sockaddr_in *)address)->sin_addr, host, sizeof host);
    snprintf(text, room, "%s %u", host, carve_address_port(address));
}

void carve_address_copy(const void *from, socklen_t from_size, struct sockaddr *address, socklen_t *size)
{
    if (address && size) {
        carve_copy(address, from, carve_min(*size, from_size));
        *size = from_size;
    }
}

void carve_address_of_loopback(int family, uint16_t port, struct sockaddr *address, socklen_t *size)
{
    struct sockaddr_in old = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    struct sockaddr_in6 new = {AF_INET6, htons(port), 0, IN6ADDR_LOOPBACK_INIT, 0};
    /* An abstract name of the kind that the kernel gives out, so that a reply can be addressed. */
    struct sockaddr_un local = {AF_UNIX, "\00000001"};
    if (family == AF_INET)
        carve_address_copy(&old, sizeof old, address, size);
    else if (family == AF_INET6)
        carve_address_copy(&new, sizeof new, address, size);
    else if (family == AF_NETLINK)
        carve_address_copy(&(struct sockaddr_nl){AF_NETLINK, 0, port, 0}, sizeof(struct sockaddr_nl), address, size);
    else
        carve_address_copy(&local, sizeof(sa_family_t) + 6, address, size);
}

void carve_address_add_destination(int family, struct msghdr *message, size_t room)
{
    struct in_pktinfo old = {CARVE_LOOPBACK_INDEX, {htonl(INADDR_LOOPBACK)}, {htonl(INADDR_LOOPBACK)}};
    struct in6_pktinfo new = {IN6ADDR_LOOPBACK_INIT, CARVE_LOOPBACK_INDEX};
    bool is_old = family == AF_INET;
    size_t size = is_old ? sizeof old : sizeof new;
    if (!message->msg_control || room < CMSG_SPACE(size))
        return;
    struct cmsghdr *header = message->msg_control;
    header->cmsg_len = CMSG_LEN(size);
    header->cmsg_level = is_old ? IPPROTO_IP : IPPROTO_IPV6;
    header->cmsg_type = is_old ? IP_PKTINFO : IPV6_PKTINFO;
    carve_copy(CMSG_DATA(header), is_old ? (void *)&old : (void *)&new, size);
    message->msg_controllen = CMSG_SPACE(size);
}
