#include "server/connections/serving.h"

#include <stdlib.h>
#include <sys/epoll.h>

#include "base/fork.h"
#include "wire/mailbox.h"
#include "wire/poller.h"
#include "wire/transport.h"

#define SILENCE_US 100000
#define TRICKLE_US 2000000

#define HELLO_LIMIT KIB
#define HELLO_TIMEOUT_US 10000000

void serving_close(struct serving *serving, struct connection *connection)
{
    if (connection->session != NO_SESSION) {
        struct holding *holding = &serving->sessions->holdings[connection->session];
        sessions_release(serving->sessions, connection->session);
        if (holding->latest == connection)
            holding->latest = NULL;
        if (*serving->ending == RUNNING && holding->connections == 0)
            serving->contents->store.region.bells[connection->session].session = 0;
        serving->connections->greeted_count--;
    }
    parking_set(&serving->parking, connection, NOT_PARKED);
    TAILQ_REMOVE(&serving->connections->all, connection, link);
    member_leave(serving->flights, &connection->member);
    serving->connections->count--;
    /* A child between fork and exec may share the socket, and closing would not unregister it. */
    epoll_ctl(serving->epoll_fd, EPOLL_CTL_DEL, connection->fd, NULL);
    fd_close(&connection->fd);
    buffers_free(&serving->buffers, connection);
    free(connection);
}

static enum served serve_request(struct serving *serving, struct connection *connection,
                                 const struct request *request)
{
    if (connection->session == NO_SESSION)
        return handshake_answer(&serving->handshake, connection, request);
    if (request->op == OP_WAKE)
        return replies_wake(connection, request->id) ? SERVED : BROKEN;

    serving->heard_tight |= request->tight;
    /* A letter and its copy by the socket can arrive in either order. */
    if (request->quiet && request->id > 0 && request->id <= connection->served_id)
        return SERVED;

    enum served served = requests_serve(&serving->requests, connection, request);
    connection->parked_id = request->id;
    if (served == SERVED)
        connection->served_id = max_i64(connection->served_id, request->id);
    enum wait wait = served == PARKED ? AWAITS_WORK : served == ASLEEP ? AWAITS_FLIGHT : NOT_PARKED;
    if (wait == NOT_PARKED)
        connection->ticket = (struct ticket){0};
    parking_set(&serving->parking, connection, wait);
    return served;
}

/* It may have been made for a primary with a higher limit, so its sender is told. */
static void refuse_frame(struct connection *connection, size_t len, size_t limit)
{
    struct error error;
    error_format(&error, "the request is %zu bytes; the limit is %zu", len, limit);
    replies_add(connection,
                &(struct reply){.status = LARDER_TOO_LARGE, .detail = bytes_of(error.text)}, false);
}

/* Requests are decoded a few ahead of being served, so that their cache misses overlap. */
struct group {
    size_t count;
    struct request requests[GROUP_SIZE];
    size_t frame_lens[GROUP_SIZE];
};

/* False if the first frame is at fault. A later one is when it comes to be the first. */
static bool decode_group(struct serving *serving, struct connection *connection, struct bytes input,
                         struct group *group)
{
    bool greeted = connection->session != NO_SESSION;
    const struct shape *shape = &serving->contents->store.region.shape;
    size_t limit =
        greeted ? max_u64(shape->record_limit, shape->budget) + FRAME_ALLOWANCE : HELLO_LIMIT;
    size_t most = greeted && !connection->parked ? GROUP_SIZE : 1;

    for (group->count = 0; group->count < most; group->count++) {
        struct bytes body;
        enum framing framing = frame_split(input, limit, &body);
        if (framing == FRAME_WHOLE && request_decode(body, &group->requests[group->count])) {
            group->frame_lens[group->count] = FRAME_HEADER + body.len;
            input = bytes_after(input, FRAME_HEADER + body.len);
        } else if (framing == FRAME_PARTIAL || group->count > 0) {
            break;
        } else {
            if (framing == FRAME_OVERSIZED)
                refuse_frame(connection, body.len, limit);
            complain(serving->complaints,
                     "closed the connection of a worker that sent a bad frame");
            return false;
        }
    }
    return true;
}

/* Serves whole frames off the front of *input. False if the connection has to be closed. */
static bool serve_input(struct serving *serving, struct connection *connection, struct bytes *input)
{
    struct group group;
    while (input->len > 0) {
        if (buffers_output_is_full(&serving->buffers, connection)) {
            replies_send(&serving->replies, connection);
            if (buffers_output_is_full(&serving->buffers, connection))
                break;
        }
        if (!decode_group(serving, connection, *input, &group))
            return false;
        if (group.count == 0)
            break;
        if (group.count > 1)
            requests_prefetch(&serving->requests, group.requests, group.count);

        for (size_t i = 0;
             i < group.count && !buffers_output_is_full(&serving->buffers, connection); i++) {
            enum served served = serve_request(serving, connection, &group.requests[i]);
            if (served != SERVED)
                return served != BROKEN;
            *input = bytes_after(*input, group.frame_lens[i]);
            if (connection->reserved > 0)
                buffers_end_reservation(&serving->buffers, connection);
        }
    }
    return true;
}

/* Usually the fresh bytes are whole frames, and are served where they are. */
static bool serve(struct serving *serving, struct connection *connection, struct bytes fresh)
{
    struct buffer *in = &connection->in;
    if (buffer_len(in) == 0)
        return serve_input(serving, connection, &fresh) &&
               (fresh.len == 0 || buffer_append(in, fresh.data, fresh.len));

    if (!buffer_append(in, fresh.data, fresh.len))
        return false;
    struct bytes rest = buffer_bytes(in);
    bool sound = serve_input(serving, connection, &rest);
    buffer_consume(in, buffer_len(in) - rest.len);
    return sound;
}

static bool has_whole_frame(const struct connection *connection)
{
    struct bytes body;
    return frame_split(buffer_bytes(&connection->in), SIZE_MAX, &body) == FRAME_WHOLE;
}

/* A frame held back by unread replies is served when the socket is writable again. */
static bool watch(struct serving *serving, struct connection *connection)
{
    bool backlog = !connection->parked && has_whole_frame(connection);
    uint32_t events = replies_are_unsent(connection) || backlog ? EPOLLOUT : 0;
    if (!connection->parked && !backlog && !buffers_output_is_full(&serving->buffers, connection))
        events |= EPOLLIN;
    /* A hang-up is reported whatever is asked for, so a parked connection hears of it just once. */
    if (connection->parked)
        events |= EPOLLET;
    if (events == connection->events)
        return true;
    connection->events = events;
    struct epoll_event event = {.events = events, .data.ptr = connection};
    return epoll_ctl(serving->epoll_fd, EPOLL_CTL_MOD, connection->fd, &event) == 0;
}

/* A connection whose long frame finds the budget spent is parked until it does not. */
static void reserve_input(struct serving *serving, struct connection *connection)
{
    if (has_whole_frame(connection))
        return;
    connection->parked_id = 0;
    parking_set(&serving->parking, connection,
                buffers_reserve(&serving->buffers, connection) ? NOT_PARKED : AWAITS_INPUT);
}

static void advance(struct serving *serving, struct connection *connection, struct bytes fresh)
{
    bool sound = serve(serving, connection, fresh);
    if (sound)
        reserve_input(serving, connection);
    replies_send(&serving->replies, connection);
    buffers_trim(&serving->buffers, connection);
    if (!sound || !watch(serving, connection))
        serving_close(serving, connection);
}

/* Returns the bytes now in serving->input, or -1 once the connection has been closed. */
static ssize_t receive(struct serving *serving, struct connection *connection)
{
    ssize_t got = transport_receive(connection->fd, serving->input,
                                    buffers_read_size(&serving->buffers, connection), NULL);
    if (got < 0 && (errno == EAGAIN || errno == EINTR))
        return 0;
    if (got <= 0) {
        serving_close(serving, connection);
        return -1;
    }
    if (connection->reserved > 0)
        connection->heard_us = clock_timer_us();
    return got;
}

/* False if there was nothing to read. Otherwise the connection may have been freed. */
static bool serve_socket(struct serving *serving, struct connection *connection)
{
    ssize_t got = connection->events & EPOLLIN ? receive(serving, connection) : 0;
    if (got > 0)
        advance(serving, connection, (struct bytes){serving->input, (size_t)got});
    return got != 0;
}

bool serving_read_mailboxes(struct serving *serving)
{
    const struct region *region = &serving->contents->store.region;
    bool has_served = false;
    for (uint64_t bits = mailbox_collect(region); bits != 0; bits &= bits - 1) {
        struct letter letter;
        if (!mailbox_open(region, (uint64_t)__builtin_ctzll(bits), &letter))
            continue;
        struct connection *connection = serving->sessions->holdings[letter.place].latest;
        if (connection == NULL || !(connection->events & EPOLLIN) ||
            buffer_len(&connection->in) > 0)
            continue;
        advance(serving, connection, (struct bytes){letter.frame, letter.len});
        serving->heard_apart |= core_is_another(letter.core);
        has_served = true;
    }
    return has_served;
}

void serving_handle(struct serving *serving, struct connection *connection, uint32_t events)
{
    /* What it leads must be abandoned now, not when what it is waiting for ends. */
    if (connection->parked == AWAITS_FLIGHT && (events & (EPOLLHUP | EPOLLERR)))
        serving_close(serving, connection);
    else if (!(events & (EPOLLIN | EPOLLHUP | EPOLLERR)) || !serve_socket(serving, connection))
        serving_resume(serving, connection);
}

void serving_resume(struct serving *serving, struct connection *connection)
{
    advance(serving, connection, (struct bytes){0});
}

void serving_expire(struct serving *serving, int64_t now_us)
{
    struct connection *connection;
    struct connection *next;
    bool pressed = !TAILQ_EMPTY(&serving->parking.awaiting_input);
    if (serving->connections->count == serving->connections->greeted_count && !pressed)
        return;
    TAILQ_FOREACH_SAFE (connection, &serving->connections->all, link, next) {
        bool hoards = pressed && connection->reserved > 0 && !connection->parked &&
                      (now_us - connection->heard_us > SILENCE_US ||
                       now_us - connection->reserved_us > TRICKLE_US);
        if (hoards || (connection->session == NO_SESSION &&
                       now_us - connection->opened_us > HELLO_TIMEOUT_US))
            serving_close(serving, connection);
    }
}
