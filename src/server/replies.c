/*
 * How answers get back to a worker.
 *
 * A worker that is polling for one change can watch its session's bell in the region, which saves
 * each side a system call: the primary rings that instead of sending. Anything that needs a
 * sentence, and everything for a worker that sleeps, goes by the socket.
 */
#include <sys/socket.h>

#include "server/server.h"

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

bool replies_wake(struct connection *connection, int64_t id)
{
    return id <= 0 || id != connection->quiet.id ||
           replies_add(connection, &connection->quiet, false);
}

void replies_send(struct server *server, struct connection *connection)
{
    struct buffer *out = &connection->out;
    /* Whatever was killed is on record before anyone is told so. */
    if (server->acknowledges && server->cold != NULL && server->cold->journal.owed &&
        !PROBE_FIRES("broken.reply-before-journal"))
        journal_flush(server->cold);
    server->acknowledges = false;
    /* Without memory the run is lost, and a worker asks again only once it has been hung up on. */
    if (!end_run(connection))
        shutdown(connection->fd, SHUT_RDWR);
    if (connection->to_ring != 0 || buffer_len(out) > 0)
        PROBE("reply.sending");

    if (buffer_len(out) > 0 && !connection->deaf) {
        ssize_t sent = transport_send(connection->fd, buffer_bytes(out), NULL);
        if (sent >= 0)
            buffer_consume(out, (size_t)sent);
        else if (errno != EAGAIN && errno != EINTR)
            connection->deaf = true;
    }
    if (connection->deaf)
        buffer_clear(out);
    if (connection->to_ring == 0)
        return;
    struct bell *bell = &server->store.region.bells[connection->session];
    /* A connection that its worker has given up on may get here late. */
    if (connection->to_ring >> 1 > LOAD_RELAXED(bell->rung) >> 1) {
        bell->outcome = (struct outcome){connection->quiet.value, connection->quiet.status};
        /* Pairs with the acquire in hear_bell. */
        STORE_RELEASE(bell->rung, connection->to_ring);
    }
    connection->to_ring = 0;
}

void replies_tell(struct server *server, struct connection *connection, struct reply reply)
{
    reply.id = connection->parked_id;
    if (replies_add(connection, &reply, false))
        replies_send(server, connection);
}

void replies_reassure(struct server *server)
{
    struct connection *connection;
    TAILQ_FOREACH (connection, &server->parked, parked_link) {
        if (buffer_len(&connection->out) == 0 && connection->parked_id != 0)
            replies_tell(server, connection, (struct reply){.status = STATUS_WORKING});
    }
}
