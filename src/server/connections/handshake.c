/* Accepting a worker's connection, and answering its hello. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/epoll.h>

#include "base/fork.h"
#include "server/maintenance.h"

#define ACCEPTS_A_TURN 64
#define SPARE_CONNECTIONS 256 /* beyond max-workers, for those that have not said hello */

/* A new socket's buffer is empty, so this small frame is sent whole or not at all. */
static bool answer_hello(int fd, const struct reply *reply, const int *fds)
{
    struct buffer frame = {0};
    bool sent = reply_encode(&frame, reply) &&
                transport_send(fd, buffer_bytes(&frame), fds) == (ssize_t)buffer_len(&frame);
    buffer_free(&frame);
    return sent;
}

static void refuse(struct server *server, int fd, larder_status status, const struct error *error)
{
    answer_hello(fd, &(struct reply){.status = status, .detail = bytes_of(error->text)}, NULL);
    server_complain(server, error->text);
}

static larder_status fail_full(const struct server *server, struct error *error)
{
    return FAIL(error, LARDER_BUSY,
                "the primary has no room for another worker: max-workers is %" PRIu64,
                server->sessions.worker_places);
}

/* -1 if the worker is to use the socket, or has a ring already. */
static int grant_ring(struct server *server, const struct request *hello, uint64_t *index)
{
    const struct region *region = &server->store.region;
    if (hello->ring == 0 || (uint64_t)hello->ring == region->id || region->buffer == NULL)
        return -1;
    int fd = buffer_file_grant(&server->memory.buffer, region, index);
    if (fd >= 0)
        return fd;
    struct error error;
    if (errno == EUSERS)
        error_format(&error,
                     "a worker's writes will take the socket: all %" PRIu64
                     " rings of the write buffer are in use",
                     layout_ring_count(&region->shape));
    else
        error_format_errno(&error, "a worker's writes will take the socket: cannot give it a ring");
    server_complain(server, error.text);
    return -1;
}

enum served handshake_answer(struct server *server, struct connection *connection,
                             const struct request *hello)
{
    struct error error;
    if (hello->op != OP_HELLO || (hello->protocol == PROTOCOL_VERSION && hello->session == 0))
        return BROKEN;
    if (hello->protocol != PROTOCOL_VERSION) {
        error_format(&error,
                     "the worker speaks protocol version %" PRId64 ", and the primary version %d",
                     hello->protocol, PROTOCOL_VERSION);
        refuse(server, connection->fd, LARDER_INCOMPATIBLE, &error);
        return BROKEN;
    }

    /* The worker of a new owner must not see the last one's cache. It will connect again. */
    if (!maintenance_check_owner(server))
        return BROKEN;
    maintenance_mend_control(server);
    bool known;
    connection->session = sessions_hold(&server->sessions, (uint64_t)hello->session,
                                        hello->flags & LARDER_OPEN_OPERATOR, &known);
    if (connection->session == NO_SESSION) {
        refuse(server, connection->fd, fail_full(server, &error), &error);
        return BROKEN;
    }
    server->greeted_count++;
    connection->withdraws = hello->flags & LARDER_OPEN_WITHDRAW_ON_TIMEOUT;
    server->sessions.holdings[connection->session].latest = connection;

    struct bell *bell = &server->store.region.bells[connection->session];
    if (bell->session != (uint64_t)hello->session)
        STORE_RELAXED(bell->rung, 0);
    bell->session = (uint64_t)hello->session;
    atomic_thread_fence(memory_order_release);
    struct reply welcome = {.value = (int64_t)connection->session << 1 | known};
    uint64_t ring = 0;
    int fds[PASSED_COUNT] = {
        [PASSED_REGION] = server->memory.region_reader,
        [PASSED_HINTS] = server->memory.hints_fd,
        [PASSED_CONTROL] = server->cache_dir.control_reader,
        [PASSED_BUFFER] = server->memory.buffer.reader,
        [PASSED_RING] = grant_ring(server, hello, &ring),
    };
    if (fds[PASSED_RING] >= 0)
        welcome.value |= (int64_t)(ring + 1) << WELCOME_RING_SHIFT;
    bool is_sent = answer_hello(connection->fd, &welcome, fds);
    fd_close(&fds[PASSED_RING]);
    return is_sent ? SERVED : BROKEN;
}

static larder_status admit(struct server *server, int fd, struct error *error)
{
    uid_t uid;
    if (!cache_dir_admits(&server->cache_dir, fd, &uid))
        return FAIL(error, LARDER_DENIED,
                    "uid %u is neither the cache's owner nor a member of its group", uid);
    if (server->connection_count >= server->sessions.count + SPARE_CONNECTIONS)
        return fail_full(server, error);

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
    if (epoll_ctl(server->epoll_fd, EPOLL_CTL_ADD, fd, &event) != 0) {
        free(connection);
        return FAIL_ERRNO(error, "the primary cannot watch another worker");
    }
    TAILQ_INSERT_TAIL(&server->connections, connection, link);
    server->connection_count++;
    server->idle_since_ms = 0;
    return LARDER_OK;
}

/* Left in the backlog, the worker would keep the listener readable and the loop spinning. */
static bool refuse_without_descriptor(struct server *server)
{
    struct error error;
    error_format_errno(&error, "the primary cannot accept another worker");
    fd_close(&server->spare_fd);
    int fd = transport_accept(server->cache_dir.listener);
    bool handled = fd >= 0 || errno == EAGAIN;
    if (fd >= 0)
        refuse(server, fd, LARDER_BUSY, &error);
    fd_close(&fd);
    server->spare_fd = PRIVATE_FD(fcntl(server->epoll_fd, F_DUPFD_CLOEXEC, 0));
    return handled;
}

bool handshake_accept(struct server *server)
{
    for (int i = 0; i < ACCEPTS_A_TURN; i++) {
        int fd = transport_accept(server->cache_dir.listener);
        if (fd < 0 && (errno == EMFILE || errno == ENFILE))
            return refuse_without_descriptor(server);
        if (fd < 0)
            return errno == EAGAIN || errno == EINTR || errno == ECONNABORTED;

        struct error error;
        larder_status status = admit(server, fd, &error);
        if (status != LARDER_OK) {
            refuse(server, fd, status, &error);
            fd_close(&fd);
        }
    }
    return true;
}
