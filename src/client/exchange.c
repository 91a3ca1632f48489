/*
 * Guarantee: each request is applied at most once and in order, and gets its own reply or a
 * failure.
 *
 * Why: a request keeps its id and its frame until it is answered. A retry is a new connection in
 * the same session, on which every unanswered frame is sent again; the primary applies only ids
 * above the session's last. Replies are matched by id, and a connection that was given up on is
 * closed, so a late reply has nowhere to arrive.
 *
 * The time budget belongs to the oldest request, and starts again with each reply. Time during
 * which the next step was this process's own, between calls that do not wait, is not charged to it.
 */
#include "client/exchange.h"

#include <inttypes.h>
#include <sys/epoll.h>

#include "client/bell.h"
#include "wire/mailbox.h"

#define WINDOW_REQUESTS 4096
#define WINDOW_BYTES MIB
#define BUFFER_KEPT (2 * WINDOW_BYTES)

/* Several of the intervals at which the primary reports that a request is still being worked on. */
#define LEAST_PATIENCE_US 1000000

#define LINGER_US 100000

/* After a clean stop, a successor has this long to appear before changes fail at once. */
#define RESTART_GRACE_MS 500

static void start_attempt(struct link *link, int64_t now_us)
{
    bool last = link->budget.attempt + 1 >= link->settings->options.attempts;
    link->budget.resend_at_us =
        last ? INT64_MAX : now_us + link->settings->timeout_us / link->settings->options.attempts;
}

static void start_budget(struct link *link)
{
    int64_t now_us = clock_timer_us();
    link->budget.deadline_us = now_us + link->settings->timeout_us;
    link->budget.looked_us = now_us;
    link->budget.attempt = 0;
    start_attempt(link, now_us);
}

/* ---- The connection ------------------------------------------------------------------------- */

static bool answers_oldest(const struct link *link, const struct reply *reply)
{
    /* A frame too long to be read is refused without its id, once all before it are answered. */
    return queue_count(&link->queue) > 0 &&
           (reply->id == queue_oldest(&link->queue)->id ||
            (reply->id == 0 && reply->status == LARDER_TOO_LARGE &&
             queue_oldest(&link->queue)->frame_len > FRAME_ALLOWANCE));
}

static void take_reply(struct link *link, const struct reply *reply)
{
    if (reply->status == STATUS_RUN) {
        for (int64_t i = 0; i < reply->value && queue_count(&link->queue) > 0; i++)
            queue_deliver(&link->queue, &(struct reply){.status = LARDER_OK});
    } else if (reply->status != STATUS_WORKING) {
        queue_deliver(&link->queue, reply);
    }
}

/* False if the connection has ended, or is out of step because a reply was lost. */
static bool take_replies(struct link *link)
{
    struct bytes body;
    enum framing framing;
    size_t limit = link->view.region.shape.record_limit + FRAME_ALLOWANCE;
    bool sound = true;
    bool progress = false;
    while (sound && (framing = frame_split(buffer_bytes(&link->connection.in), limit, &body)) !=
                        FRAME_PARTIAL) {
        struct reply reply;
        sound = framing == FRAME_WHOLE && reply_decode(body, &reply) &&
                (queue_count(&link->queue) == 0 || reply.id <= queue_oldest(&link->queue)->id);
        if (sound && answers_oldest(link, &reply)) {
            progress = true;
            take_reply(link, &reply);
        }
        if (sound)
            buffer_consume(&link->connection.in, FRAME_HEADER + body.len);
    }
    if (progress && queue_count(&link->queue) > 0)
        start_budget(link);
    return sound;
}

/* Only a connection that carried the oldest request uses up one of its attempts. */
static larder_status lose_connection(struct link *link)
{
    bool tried =
        link->queue.sent > 0 ||
        (link->queue.has_posted && !mailbox_is_full(&link->view.region, link->connection.place));
    link_hang_up(link);
    link->connection.retry_at_us = 0;
    error_format(&link->connection.trouble, "the primary in %s hung up before it answered",
                 link->settings->path);
    if (queue_count(&link->queue) == 0 || !tried)
        return LARDER_OK;
    /* Sent again, a stop might reach the next primary. */
    if (++link->budget.attempt >= link->settings->options.attempts ||
        queue_oldest(&link->queue)->op == OP_STOP)
        return link_give_up(link, LARDER_UNCERTAIN);
    return LARDER_OK;
}

static larder_status transfer(struct link *link)
{
    bool sendable = link_send(link);
    ssize_t got;
    do {
        got = link_receive(link);
        if (got < 0 || (got > 0 && !take_replies(link)))
            return lose_connection(link);
    } while (got > 0 && !sendable);
    return sendable ? LARDER_OK : lose_connection(link);
}

static bool is_not_worth_waiting(const struct link *link)
{
    if (link->view.is_orphaned)
        return true;
    uint64_t stopped_ms =
        attachment_read_control(link->view.attachment, link->settings->path).stopped_ms;
    return (queue_count(&link->queue) == 1 &&
            op_ends_with_primary(queue_oldest(&link->queue)->op)) ||
           (stopped_ms != 0 && (uint64_t)clock_timer_us() / 1000 - stopped_ms > RESTART_GRACE_MS);
}

static larder_status reconnect(struct link *link, enum patience patience)
{
    if (link->connection.state == LINK_DOWN && clock_timer_us() < link->connection.retry_at_us)
        return LARDER_OK;
    larder_status status = link_connect(link);
    link->budget.absence = status == LARDER_NO_PRIMARY ? status : LARDER_TIMEOUT;
    if (link->connection.state == LINK_UP)
        start_attempt(link, clock_timer_us());

    if (status == LARDER_NO_PRIMARY && link->settings->options.start != LARDER_START_NONE)
        status = patience == AS_WRITER || patience == AS_EVENT_LOOP
                     ? link_start_primary(link, patience, &link->budget.deadline_us)
                     : LARDER_OK;
    else if (status == LARDER_TIMEOUT ||
             (status == LARDER_NO_PRIMARY && !is_not_worth_waiting(link)))
        status = LARDER_OK;
    return status == LARDER_OK ? LARDER_OK : link_give_up(link, status);
}

static larder_status check_budget(struct link *link)
{
    int64_t now_us = clock_timer_us();
    /* These wait by design, and a new connection would lose the flights of the old one. */
    if (link->connection.state == LINK_UP && queue_oldest(&link->queue)->may_sleep) {
        link->budget.resend_at_us = INT64_MAX;
        link->budget.deadline_us =
            max_i64(link->budget.deadline_us, link->budget.looked_us + LEAST_PATIENCE_US);
    }
    if (now_us >= link->budget.deadline_us) {
        if (link->connection.state == LINK_DOWN && link->budget.absence == LARDER_NO_PRIMARY)
            return link_give_up(link, LARDER_NO_PRIMARY);
        error_format(&link->connection.trouble,
                     "the primary in %s did not answer within %" PRId64 " ms", link->settings->path,
                     link->settings->timeout_us / 1000);
        return link_give_up(link, LARDER_TIMEOUT);
    }
    if (link->connection.state == LINK_UP && now_us >= link->budget.resend_at_us) {
        link->budget.resend_at_us = INT64_MAX;
        /* The primary keeps only the last outcome, so a pipeline is better off waiting. */
        if (queue_oldest(&link->queue)->op != OP_STOP &&
            link->queue.sent == queue_oldest(&link->queue)->frame_len)
            return lose_connection(link);
    }
    return LARDER_OK;
}

static larder_status move_along(struct link *link, enum patience patience)
{
    if (link->connection.state == LINK_UP)
        TRY(transfer(link));
    if (link->connection.state == LINK_GREETING ||
        (link->connection.state == LINK_DOWN && queue_count(&link->queue) > 0)) {
        TRY(reconnect(link, patience));
        if (link->connection.state == LINK_UP)
            TRY(transfer(link));
    }
    return LARDER_OK;
}

/* When the pump has next to run, if nothing arrives. INT64_MAX for never. */
static int64_t next_us(const struct link *link)
{
    if (queue_count(&link->queue) == 0)
        return INT64_MAX;
    if (link->connection.state == LINK_GREETING)
        return link->budget.deadline_us;
    return min_i64(link->budget.deadline_us, link->connection.state == LINK_DOWN
                                                 ? link->connection.retry_at_us
                                                 : link->budget.resend_at_us);
}

void exchange_rearm(struct link *link)
{
    if (link->poll.epoll.fd < 0)
        return;
    bool unsent =
        link->connection.state == LINK_UP && link->queue.sent < buffer_len(&link->queue.out);
    if (link->connection.socket.fd >= 0)
        poll_set_watch(&link->poll, &link->connection.socket,
                       unsent ? EPOLLIN | EPOLLOUT : EPOLLIN);
    poll_set_wake_at(&link->poll, queue_completions(&link->queue) > 0
                                      ? 1
                                      : max_i64(min_i64(next_us(link), link->wake_at_us), 1));
}

NOINLINE void exchange_pump(struct link *link, enum patience patience)
{
    enum link_state state = link->connection.state;
    uint32_t attempt = link->budget.attempt;
    size_t sent = link->queue.sent;
    int64_t deadline_us = link->budget.deadline_us;

    link->connection.is_verified = false;
    move_along(link, patience);
    if (queue_count(&link->queue) > 0) {
        int64_t now_us = clock_timer_us();
        bool was_ours = link->connection.state != state || link->budget.attempt != attempt ||
                        (sent < queue_oldest(&link->queue)->frame_len && link->queue.sent > sent);
        if (was_ours && link->budget.deadline_us == deadline_us) {
            link->budget.deadline_us += now_us - link->budget.looked_us;
            start_attempt(link, now_us);
        }
        link->budget.looked_us = now_us;
        check_budget(link);
    }
    exchange_rearm(link);
}

NOINLINE void exchange_notify(struct link *link, const struct request *request)
{
    struct buffer *frame = &link->notice;
    buffer_clear(frame);
    link->connection.is_verified = false;
    if (link->connection.state == LINK_DOWN && clock_timer_us() >= link->connection.retry_at_us) {
        link_connect(link);
        exchange_rearm(link);
    }
    bool between_frames = link->queue.sent == buffer_len(&link->queue.out) || link->queue.sent == 0;
    if (link->connection.state == LINK_DOWN || !between_frames || !request_encode(frame, request))
        return;
    /* So small a frame is sent whole or not at all. */
    if (transport_send(link_socket(link), buffer_bytes(frame), NULL) < 0 && errno != EAGAIN)
        exchange_pump(link, AS_READER);
}

/* ---- Waiting -------------------------------------------------------------------------------- */

struct wait {
    struct link *link;
    bool (*is_over)(const struct link *link);
    larder_status status;
};

static bool try_to_finish(void *arg)
{
    struct wait *wait = arg;
    wait->status = move_along(wait->link, AS_WRITER);
    if (queue_count(&wait->link->queue) > 0)
        wait->status = check_budget(wait->link);
    return wait->is_over(wait->link);
}

static bool linger(struct wait *wait)
{
    struct link *link = wait->link;
    int64_t until_us = clock_timer_us() + LINGER_US;
    while (link->lingers && link->view.epoch == fork_epoch && link->connection.state == LINK_UP &&
           clock_timer_us() < until_us) {
        link_sleep(link, until_us, AS_READER);
        if (try_to_finish(wait))
            return link->was_interrupted = true;
    }
    return false;
}

static larder_status wait_until(struct link *link, bool (*is_over)(const struct link *link),
                                bool polls)
{
    struct wait wait = {link, is_over, LARDER_OK};
    if (is_over(link))
        return LARDER_OK;
    start_budget(link);

    /* No reply can be there yet, so the first look for one comes after a yield or a sleep. */
    bool over = link->connection.state == LINK_UP && link_send(link)
                    ? polls && poller_poll(&link->poller, try_to_finish, &wait)
                    : try_to_finish(&wait);
    while (!over) {
        larder_status status = link_sleep(link, next_us(link), AS_WRITER);
        if (status != LARDER_OK && !linger(&wait))
            wait.status = link_give_up(link, status);
        over = status != LARDER_OK || try_to_finish(&wait);
    }
    buffer_trim(&link->queue.out, BUFFER_KEPT);
    buffer_trim(&link->connection.in, BUFFER_KEPT);
    exchange_rearm(link);
    if (wait.status != LARDER_OK)
        link->error = link->connection.trouble;
    return wait.status;
}

static bool is_drained(const struct link *link)
{
    return queue_count(&link->queue) == 0;
}

bool exchange_has_room(const struct link *link)
{
    return queue_count(&link->queue) < WINDOW_REQUESTS &&
           buffer_len(&link->queue.out) < WINDOW_BYTES;
}

larder_status exchange_wait_room(struct link *link)
{
    return wait_until(link, exchange_has_room, true);
}

NOINLINE larder_status exchange_wait_all(struct link *link)
{
    return wait_until(link, is_drained, true);
}

larder_status exchange_queue(struct link *link, struct request *request, enum audience audience,
                             void *target)
{
    bool is_first = queue_count(&link->queue) == 0;
    if (!queue_add(&link->queue, request, audience, target))
        return FAIL_MEMORY(&link->error);
    if (is_first && (audience == FOR_LATER || audience == FOR_JOB))
        start_budget(link);
    return LARDER_OK;
}

NOINLINE larder_status exchange_call(struct link *link, struct request *request,
                                     struct answer *answer)
{
    link->connection.is_verified = link->was_interrupted = false;
    request->tight = pace_note_request(&link->pace, clock_timer_us());
    request->quiet = link->connection.state == LINK_UP && queue_count(&link->queue) == 0 &&
                     (op_is_change(request->op) || request->op == OP_FLIGHT_BEGIN) &&
                     poller_will_poll(&link->poller);
    TRY(exchange_queue(link, request, FOR_CALLER, answer));
    if (request->quiet)
        bell_await(link, request);
    wait_until(link, is_drained, !request->quiet);
    link->pace.replied_us = clock_timer_us();
    return answer->status;
}
