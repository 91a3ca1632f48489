#include "server/connections/replies.h"

#include <sys/socket.h>

#include "base/flat.h"
#include "base/probe.h"
#include "wire/transport.h"

static bool end_run(struct connection *connection)
{
    struct reply run = connection->run;
    connection->run.value = 0;
    return run.value == 0 || reply_encode(&connection->out, &run);
}

bool replies_add(struct connection *connection, const struct reply *reply, bool quiet)
{
    struct reply *run = &connection->run;
    bool rung = quiet && reply->detail.len == 0;
    if (quiet)
        connection->to_ring = (uint64_t)reply->id << 1 | !rung;
    if (rung) {
        connection->quiet = (struct reply){reply->id, reply->status, reply->value};
        return true;
    }

    bool bare = reply->status == LARDER_OK && reply->value == 0 && reply->detail.len == 0;
    if (bare && run->value > 0 && reply->id - run->id == run->value) {
        run->value++;
        return true;
    }
    if (!end_run(connection))
        return false;
    if (!bare)
        return reply_encode(&connection->out, reply);
    *run = (struct reply){reply->id, STATUS_RUN, 1};
    return true;
}

bool replies_add_shared(struct connection *connection, const struct reply *reply)
{
    /* The frame of reply_encode(), up to the bytes of the detail. */
    uint8_t head[FRAME_HEADER + 5 * FLAT_ELEMENT_SIZE];
    uint8_t *to = head + FRAME_HEADER;
    flat_pack_array(&to, 4);
    flat_pack_int64(&to, reply->id);
    flat_pack_int64(&to, reply->status);
    flat_pack_int64(&to, reply->value);
    flat_pack_bin(&to, reply->detail.len);
    size_t head_len = (size_t)(to - head);
    uint32_t body_len = htole32((uint32_t)(head_len - FRAME_HEADER + reply->detail.len));
    memcpy(head, &body_len, sizeof body_len);
    if (!end_run(connection) || !buffer_append(&connection->out, head, head_len))
        return false;
    connection->shared = reply->detail;
    return true;
}

bool replies_wake(struct connection *connection, int64_t id)
{
    return id <= 0 || id != connection->quiet.id ||
           replies_add(connection, &connection->quiet, false);
}

bool replies_are_unsent(const struct connection *connection)
{
    return buffer_len(&connection->out) > 0 || connection->shared.len > 0;
}

static ssize_t send_unsent(const struct connection *connection)
{
    struct bytes own = buffer_bytes(&connection->out);
    if (connection->shared.len == 0)
        return transport_send(connection->fd, own, NULL);
    struct iovec parts[] = {{(void *)own.data, own.len},
                            {(void *)connection->shared.data, connection->shared.len}};
    return sendmsg(connection->fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2},
                   MSG_NOSIGNAL);
}

static void transmit(struct replies *replies, struct connection *connection)
{
    struct flight_member *member = &connection->member;
    /* Half a frame cannot be taken back. The worker connects again, and finds no outcome. */
    if (member->lost_value && connection->shared.len > 0) {
        shutdown(connection->fd, SHUT_RDWR);
        connection->deaf = true;
    }
    if (replies_are_unsent(connection) && !connection->deaf) {
        ssize_t sent = send_unsent(connection);
        connection->deaf = sent < 0 && errno != EAGAIN && errno != EINTR;
        size_t len = sent > 0 ? (size_t)sent : 0;
        size_t own = min_u64(len, buffer_len(&connection->out));
        buffer_consume(&connection->out, own);
        if (len > own) {
            connection->shared = bytes_after(connection->shared, len - own);
            member_has_read(replies->flights, member);
        }
    }
    if (connection->deaf) {
        buffer_clear(&connection->out);
        connection->shared.len = 0;
    }
    if (connection->shared.len == 0)
        member_stop_reading(replies->flights, member);
}

void replies_send(struct replies *replies, struct connection *connection)
{
    /* Whatever was killed is on record before anyone is told so. */
    if (replies->acknowledges && replies->contents->tier != NULL)
        tier_record_kills(replies->contents->tier);
    replies->acknowledges = false;
    /* Without memory the run is lost, and a worker asks again only once it has been hung up on. */
    if (!end_run(connection))
        shutdown(connection->fd, SHUT_RDWR);
    if (connection->to_ring != 0 || replies_are_unsent(connection))
        PROBE("reply.sending");

    transmit(replies, connection);
    if (connection->to_ring == 0)
        return;
    struct bell *bell = &replies->contents->store.region.bells[connection->session];
    /* A connection that its worker has given up on may get here late. */
    if (connection->to_ring >> 1 > LOAD_RELAXED(bell->rung) >> 1) {
        bell->outcome = (struct outcome){connection->quiet.value, connection->quiet.status};
        /* Pairs with the acquire in hear_bell. */
        STORE_RELEASE(bell->rung, connection->to_ring);
    }
    connection->to_ring = 0;
}

void replies_tell(struct replies *replies, struct connection *connection, struct reply reply)
{
    reply.id = connection->parked_id;
    if (replies_add(connection, &reply, false))
        replies_send(replies, connection);
}

void replies_reassure(struct replies *replies, const struct connection_list *parked)
{
    struct connection *connection;
    TAILQ_FOREACH (connection, parked, parked_link) {
        if (replies_are_unsent(connection))
            replies_send(replies, connection);
        else if (connection->parked_id != 0)
            replies_tell(replies, connection, (struct reply){.status = STATUS_WORKING});
    }
}
