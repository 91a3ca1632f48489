#include "wire/transport.h"

#include <errno.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/descriptor.h"
#include "base/fork.h"

static int open_socket(int dir_fd, const char *path, struct sockaddr_un *address)
{
    size_t size = sizeof address->sun_path;
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if ((size_t)snprintf(address->sun_path, size, "%s/" SOCKET_NAME, path) >= size)
        snprintf(address->sun_path, size, "/proc/self/fd/%d/" SOCKET_NAME, dir_fd);
    return PRIVATE_FD(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

int transport_listen(int dir_fd, const char *path)
{
    struct sockaddr_un address;
    int fd = open_socket(dir_fd, path, &address);
    if (fd >= 0 &&
        (bind(fd, (struct sockaddr *)&address, sizeof address) != 0 || listen(fd, INT32_MAX) != 0))
        fd_close(&fd);
    return fd;
}

int transport_connect(int dir_fd, const char *path)
{
    struct sockaddr_un address;
    int fd = open_socket(dir_fd, path, &address);
    if (fd >= 0 && connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        fd_close(&fd);
    return fd;
}

int transport_accept(int listener)
{
    return PRIVATE_FD(accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

union passed {
    struct cmsghdr header;
    char space[CMSG_SPACE(PASSED_COUNT * sizeof(int))];
};

ssize_t transport_send(int fd, struct bytes bytes, const int fds[PASSED_COUNT])
{
    if (fds == NULL)
        return send(fd, bytes.data, bytes.len, MSG_NOSIGNAL);

    size_t count = 0;
    while (count < PASSED_COUNT && fds[count] >= 0)
        count++;
    union passed passed = {.space = {0}};
    struct iovec vector = {(void *)bytes.data, bytes.len};
    struct msghdr message = {
        .msg_iov = &vector,
        .msg_iovlen = 1,
        .msg_control = &passed,
        .msg_controllen = CMSG_SPACE(count * sizeof(int)),
    };
    passed.header.cmsg_level = SOL_SOCKET;
    passed.header.cmsg_type = SCM_RIGHTS;
    passed.header.cmsg_len = CMSG_LEN(count * sizeof(int));
    memcpy(passed.space + CMSG_LEN(0), fds, count * sizeof(int));
    return sendmsg(fd, &message, MSG_NOSIGNAL);
}

ssize_t transport_receive(int fd, void *buf, size_t size, int fds[PASSED_COUNT])
{
    if (fds == NULL)
        return recv(fd, buf, size, 0);

    union passed passed;
    struct iovec vector = {buf, size};
    struct msghdr message = {
        .msg_iov = &vector,
        .msg_iovlen = 1,
        .msg_control = &passed,
        .msg_controllen = sizeof passed,
    };
    ssize_t got = recvmsg(fd, &message, MSG_CMSG_CLOEXEC);
    struct cmsghdr *header = got > 0 ? CMSG_FIRSTHDR(&message) : NULL;
    if (header == NULL || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS)
        return got;

    for (size_t i = 0; CMSG_LEN((i + 1) * sizeof(int)) <= header->cmsg_len; i++) {
        int received;
        memcpy(&received, passed.space + CMSG_LEN(i * sizeof(int)), sizeof received);
        if (i < PASSED_COUNT && fds[i] < 0)
            fds[i] = fd_above_streams(received);
        else
            close(received);
    }
    return got;
}
