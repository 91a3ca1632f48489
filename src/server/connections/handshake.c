#include "server/connections/handshake.h"

#include <inttypes.h>

#include "base/fork.h"
#include "server/file_care.h"
#include "wire/transport.h"

/* A new socket's buffer is empty, so this small frame is sent whole or not at all. */
static bool answer_hello(int fd, const struct reply *reply, const int *fds)
{
    struct buffer frame = {0};
    bool sent = reply_encode(&frame, reply) &&
                transport_send(fd, buffer_bytes(&frame), fds) == (ssize_t)buffer_len(&frame);
    buffer_free(&frame);
    return sent;
}

void handshake_refuse(struct handshake *handshake, int fd, larder_status status,
                      const struct error *error)
{
    answer_hello(fd, &(struct reply){.status = status, .detail = bytes_of(error->text)}, NULL);
    complain(handshake->complaints, error->text);
}

larder_status handshake_fail_full(const struct handshake *handshake, struct error *error)
{
    return FAIL(error, LARDER_BUSY,
                "the primary has no room for another worker: max-workers is %" PRIu64,
                handshake->sessions->worker_places);
}

/* -1 if the worker is to use the socket, or has a ring already. */
static int grant_ring(struct handshake *handshake, const struct request *hello, uint64_t *index)
{
    const struct region *region = &handshake->contents->store.region;
    if (hello->ring == 0 || (uint64_t)hello->ring == region->id || region->buffer == NULL)
        return -1;
    int fd = buffer_file_grant(&handshake->contents->memory.buffer, region, index);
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
    complain(handshake->complaints, error.text);
    return -1;
}

enum served handshake_answer(struct handshake *handshake, struct connection *connection,
                             const struct request *hello)
{
    struct error error;
    if (hello->op != OP_HELLO || (hello->protocol == PROTOCOL_VERSION && hello->session == 0))
        return BROKEN;
    if (hello->protocol != PROTOCOL_VERSION) {
        error_format(&error,
                     "the worker speaks protocol version %" PRId64 ", and the primary version %d",
                     hello->protocol, PROTOCOL_VERSION);
        handshake_refuse(handshake, connection->fd, LARDER_INCOMPATIBLE, &error);
        return BROKEN;
    }

    /* The worker of a new owner must not see the last one's cache. It will connect again. */
    if (!owner_check(handshake->owner, &handshake->contents->logger, handshake->ending))
        return BROKEN;
    file_care_mend_control(&handshake->contents->cache_dir, handshake->complaints,
                           handshake->ending);
    bool known;
    connection->session = sessions_hold(handshake->sessions, (uint64_t)hello->session,
                                        hello->flags & LARDER_OPEN_OPERATOR, &known);
    if (connection->session == NO_SESSION) {
        handshake_refuse(handshake, connection->fd, handshake_fail_full(handshake, &error), &error);
        return BROKEN;
    }
    handshake->connections->greeted_count++;
    connection->withdraws = hello->flags & LARDER_OPEN_WITHDRAW_ON_TIMEOUT;
    handshake->sessions->holdings[connection->session].latest = connection;

    struct bell *bell = &handshake->contents->store.region.bells[connection->session];
    if (bell->session != (uint64_t)hello->session)
        STORE_RELAXED(bell->rung, 0);
    bell->session = (uint64_t)hello->session;
    atomic_thread_fence(memory_order_release);
    struct reply welcome = {.value = (int64_t)connection->session << 1 | known};
    uint64_t ring = 0;
    int fds[PASSED_COUNT] = {
        [PASSED_REGION] = handshake->contents->memory.region_reader,
        [PASSED_HINTS] = handshake->contents->memory.hints_fd,
        [PASSED_CONTROL] = handshake->contents->cache_dir.control_reader,
        [PASSED_BUFFER] = handshake->contents->memory.buffer.reader,
        [PASSED_RING] = grant_ring(handshake, hello, &ring),
    };
    if (fds[PASSED_RING] >= 0)
        welcome.value |= (int64_t)(ring + 1) << WELCOME_RING_SHIFT;
    bool is_sent = answer_hello(connection->fd, &welcome, fds);
    fd_close(&fds[PASSED_RING]);
    return is_sent ? SERVED : BROKEN;
}
