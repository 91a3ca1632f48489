#include "redis/net/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "redis/clock.h"
#include "redis/net/lookup.h"
#include "redis/process_lock.h"

/* Under the idle timeouts of common load balancers. */
#define KEEPALIVE_S 55

/* Under process_lock(). */
static LIST_HEAD(, socket) open_sockets = LIST_HEAD_INITIALIZER(open_sockets);

static void close_unlocked(struct socket *socket)
{
    if (socket->descriptor.fd >= 0)
        LIST_REMOVE(socket, of_open);
    descriptor_close(&socket->descriptor);
}

/* A child that kept its copy would hide its parent's death. Closing one sends nothing. */
static void close_in_child(void)
{
    while (!LIST_EMPTY(&open_sockets))
        close_unlocked(LIST_FIRST(&open_sockets));
}

static void watch_forks(void)
{
    pthread_atfork(NULL, NULL, close_in_child);
}

struct socket socket_make(const struct waiter *waiter, struct failure *failure)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    return (struct socket){{-1}, .waiter = waiter, .failure = failure};
}

void socket_close(struct socket *socket)
{
    process_lock();
    close_unlocked(socket);
    process_unlock();
}

bool socket_is_quiet(const struct socket *socket)
{
    /* The pid is for a child that was made without fork()'s handlers. */
    return descriptor_is_ours(&socket->descriptor) && socket->opener == getpid() &&
           poll(&(struct pollfd){socket->descriptor.fd, POLLIN}, 1, 0) <= 0;
}

static bool await(struct socket *socket, short events, int64_t deadline_ms)
{
    return wait_for(socket->waiter, socket->descriptor.fd, events, deadline_ms, socket->failure) &&
           (descriptor_is_ours(&socket->descriptor) ||
            fail(socket->failure, "the program closed the connection's descriptor"));
}

bool socket_send(struct socket *socket, const char *bytes, size_t len, int64_t deadline_ms)
{
    while (len > 0) {
        ssize_t sent = send(socket->descriptor.fd, bytes, len, MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            return fail_errno(socket->failure, errno);
        if (sent < 0 && !await(socket, POLLOUT, deadline_ms))
            return false;
        bytes += sent > 0 ? sent : 0;
        len -= sent > 0 ? (size_t)sent : 0;
    }
    return true;
}

size_t socket_receive(struct socket *socket, char *bytes, size_t size, int64_t deadline_ms)
{
    while (await(socket, POLLIN, deadline_ms)) {
        ssize_t got = recv(socket->descriptor.fd, bytes, size, 0);
        if (got > 0)
            return (size_t)got;
        if (got == 0)
            return fail(socket->failure, "it hung up");
        if (errno != EAGAIN && errno != EINTR)
            return fail_errno(socket->failure, errno);
    }
    return 0;
}

static bool open_socket(struct socket *fresh, int family)
{
    process_lock();
    close_unlocked(fresh);
    fresh->opener = getpid();
    fresh->descriptor =
        descriptor_adopt(socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    int code = errno;
    int fd = fresh->descriptor.fd;
    if (fd >= 0)
        LIST_INSERT_HEAD(&open_sockets, fresh, of_open);
    process_unlock();
    if (fd >= 0 && family != AF_UNIX) {
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_S}, sizeof(int));
        setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    }
    return fd >= 0 || fail_errno(fresh->failure, code);
}

static bool connect_to(struct socket *socket, const struct sockaddr *address, socklen_t size,
                       int64_t deadline_ms)
{
    if (!open_socket(socket, address->sa_family))
        return false;
    int code = connect(socket->descriptor.fd, address, size) == 0 ? 0 : errno;
    if (code == EINPROGRESS || code == EINTR) {
        if (!await(socket, POLLOUT, deadline_ms))
            return false;
        getsockopt(socket->descriptor.fd, SOL_SOCKET, SO_ERROR, &code, &(socklen_t){sizeof code});
    }
    return code == 0 || fail_errno(socket->failure, code);
}

bool socket_connect(struct socket *socket, const struct endpoint *endpoint, const char *path,
                    int64_t deadline_ms)
{
    if (endpoint->host[0] == '\0') {
        struct sockaddr_un address = {.sun_family = AF_UNIX};
        memcpy(address.sun_path, path, strnlen(path, sizeof address.sun_path - 1));
        return connect_to(socket, (struct sockaddr *)&address, sizeof address, deadline_ms);
    }

    bool is_connected = false;
    struct addrinfo *found = lookup(endpoint, socket->waiter, deadline_ms, socket->failure);
    for (const struct addrinfo *next = found; next != NULL && !is_connected; next = next->ai_next) {
        /* An address that swallows packets leaves half the time to those after it. */
        int64_t spared_ms = next->ai_next != NULL ? (deadline_ms - monotonic_ms()) / 2 : 0;
        is_connected = connect_to(socket, next->ai_addr, next->ai_addrlen, deadline_ms - spared_ms);
    }
    if (found != NULL)
        freeaddrinfo(found);
    return is_connected;
}
