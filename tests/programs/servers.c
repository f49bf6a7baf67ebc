/* Usage: servers STYLE FAMILY. It answers messages, and `take` overflows once it has been greeted. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/un.h>
#include <unistd.h>

static int is_greeted;

static int take(const char *line, size_t size) {
    char text[12];
    if (memcmp(line, "WIDE", 4) && size > sizeof text)
        size = sizeof text;
    memcpy(text, line, size);
    return (int)fwrite(text, size, 1, stdout);
}

static void handle(const char *line, size_t size) {
    if (is_greeted && size >= 4)
        take(line, size);
    is_greeted |= !strncmp(line, "HELLO", 5);
}

static int answer(int fd) {
    char line[64] = "";
    ssize_t size = read(fd, line, sizeof line - 1);
    if (size <= 0)
        return close(fd);
    handle(line, (size_t)size);
    static char long_reply[4 << 20];
    if (!strncmp(line, "MUCH", 4) && write(fd, long_reply, sizeof long_reply) > 0)
        abort();
    return write(fd, "OK\n", 3) == 3;
}

static void *converse(void *fd) {
    while (answer((int)(long)fd))
        ;
    return NULL;
}

static void answer_datagram(int fd) {
    char line[64] = "";
    struct sockaddr_storage from;
    socklen_t from_size = sizeof from;
    ssize_t size = recvfrom(fd, line, sizeof line - 1, 0, (void *)&from, &from_size);
    if (size < 0 || !from.ss_family || sendto(fd, "OK\n", 3, 0, (void *)&from, from_size) != 3)
        exit(5);
    handle(line, (size_t)size);
}

static int open_socket(const char *family, int type, int port, int connects) {
    struct sockaddr_in old = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    struct sockaddr_in6 new = {AF_INET6, htons(port), 0, IN6ADDR_LOOPBACK_INIT};
    struct sockaddr_un local = {AF_UNIX, "door"};
    struct sockaddr *address = *family == '4' ? (void *)&old : *family == '6' ? (void *)&new : (void *)&local;
    socklen_t size = *family == '4' ? sizeof old : *family == '6' ? sizeof new : sizeof local;
    int fd = socket(address->sa_family, type, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) ||
        (connects ? connect(fd, address, size) : bind(fd, address, size) || (type != SOCK_DGRAM && listen(fd, 4)))) {
        perror("socket");
        exit(4);
    }
    return fd;
}

static void serve_with_epoll(int door) {
    int poller = epoll_create1(0);
    struct epoll_event event = {EPOLLIN, {.fd = door}};
    epoll_ctl(poller, EPOLL_CTL_ADD, door, &event);
    for (int ready; (ready = epoll_wait(poller, &event, 1, 1000)) >= 0;)
        if (ready && event.data.fd == door) {
            event.data.fd = accept4(door, NULL, NULL, SOCK_NONBLOCK);
            epoll_ctl(poller, EPOLL_CTL_ADD, event.data.fd, &event);
        } else if (ready) {
            answer(event.data.fd);
        }
}

static void serve_with_poll(int door) {
    struct pollfd waits[] = {{door, POLLIN}, {-1, POLLIN}};
    while (poll(waits, 2, -1) > 0)
        if (waits[0].revents)
            waits[1].fd = accept(door, NULL, NULL);
        else if (!answer(waits[1].fd))
            waits[1].fd = -1;
}

static void serve_with_select(int door) {
    for (fd_set set;;) {
        FD_ZERO(&set);
        FD_SET(door, &set);
        if (select(door + 1, &set, NULL, NULL, &(struct timeval){5}) > 0)
            answer_datagram(door);
    }
}

static void read_lines(int fd) {
    char line[64];
    FILE *in = fdopen(fd, "r");
    while (fgets(line, sizeof line, in))
        handle(line, strlen(line));
    fclose(in);
}

int main(int argc, char **argv) {
    const char *style = argv[1], *family = argv[2];
    int port = argc > 3 ? atoi(argv[3]) : 0;
    if (!strcmp(style, "client"))
        return converse((void *)(long)open_socket(family, SOCK_STREAM, port, 1)) != NULL;
    if (!strcmp(style, "daemon")) {
        if (daemon(1, 1))
            return 3;
        closefrom(3);
        usleep(30000);
    }
    if (!strcmp(style, "two"))
        open_socket(family, SOCK_STREAM, port, 0);
    int is_datagram = !strcmp(style, "select") || !strcmp(style, "two");
    int door = open_socket(family, is_datagram ? SOCK_DGRAM : SOCK_STREAM, port, 0);
    if (is_datagram)
        serve_with_select(door);
    if (!strcmp(style, "epoll"))
        serve_with_epoll(door);
    if (!strcmp(style, "poll"))
        serve_with_poll(door);
    pthread_t thread;
    for (long fd; (fd = accept(door, NULL, NULL)) >= 0;)
        if (!strcmp(style, "threads")) {
            pthread_create(&thread, NULL, converse, (void *)fd);
        } else if (!strcmp(style, "forks")) {
            if (!fork())
                _exit(converse((void *)fd) != NULL);
            close((int)fd);
        } else if (!strcmp(style, "stdio")) {
            read_lines((int)fd);
        } else if (!strcmp(style, "once")) {
            if (answer((int)fd))
                close((int)fd);
        } else {
            converse((void *)fd);
        }
    return 1;
}
