#include "server/connections/listener.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/epoll.h>

#include "base/fork.h"
#include "wire/transport.h"

#define ACCEPTS_A_TURN 64
#define SPARE_CONNECTIONS 256 /* beyond max-workers, for those that have not said hello */

static larder_status admit(struct listener *listener, int fd, struct error *error)
{
    uid_t uid;
    if (!cache_dir_admits(listener->cache_dir, fd, &uid))
        return FAIL(error, LARDER_DENIED,
                    "uid %u is neither the cache's owner nor a member of its group", uid);
    if (listener->connections->count >= listener->handshake->sessions->count + SPARE_CONNECTIONS)
        return handshake_fail_full(listener->handshake, error);

    struct connection *connection = malloc(sizeof *connection);
    if (connection == NULL)
        return FAIL(error, LARDER_BUSY, "the primary has no memory for another worker");
    *connection = (struct connection){
        .fd = fd,
        .events = EPOLLIN,
        .session = NO_SESSION,
        .opened_us = clock_timer_us(),
    };
    member_init(&connection->member);
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = connection};
    if (epoll_ctl(listener->epoll_fd, EPOLL_CTL_ADD, fd, &event) != 0) {
        free(connection);
        return FAIL_ERRNO(error, "the primary cannot watch another worker");
    }
    TAILQ_INSERT_TAIL(&listener->connections->all, connection, link);
    listener->connections->count++;
    listener->connections->ever_accepted++;
    return LARDER_OK;
}

/* Left in the backlog, the worker would keep the listener readable and the loop spinning. */
static bool refuse_without_descriptor(struct listener *listener)
{
    struct error error;
    error_format_errno(&error, "the primary cannot accept another worker");
    fd_close(&listener->spare_fd);
    int fd = transport_accept(listener->cache_dir->listener);
    bool handled = fd >= 0 || errno == EAGAIN;
    if (fd >= 0)
        handshake_refuse(listener->handshake, fd, LARDER_BUSY, &error);
    fd_close(&fd);
    listener->spare_fd = PRIVATE_FD(fcntl(listener->epoll_fd, F_DUPFD_CLOEXEC, 0));
    return handled;
}

bool listener_accept(struct listener *listener)
{
    for (int i = 0; i < ACCEPTS_A_TURN; i++) {
        int fd = transport_accept(listener->cache_dir->listener);
        if (fd < 0 && (errno == EMFILE || errno == ENFILE))
            return refuse_without_descriptor(listener);
        if (fd < 0)
            return errno == EAGAIN || errno == EINTR || errno == ECONNABORTED;

        struct error error;
        larder_status status = admit(listener, fd, &error);
        if (status != LARDER_OK) {
            handshake_refuse(listener->handshake, fd, status, &error);
            fd_close(&fd);
        }
    }
    return true;
}

void listener_watch(struct listener *listener, bool accepting)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = listener};
    if (accepting != listener->accepting &&
        epoll_ctl(listener->epoll_fd, accepting ? EPOLL_CTL_ADD : EPOLL_CTL_DEL,
                  listener->cache_dir->listener, &event) == 0)
        listener->accepting = accepting;
}
