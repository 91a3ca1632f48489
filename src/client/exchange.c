/*
 * Requests on their way, waiting or not, and their retries.
 *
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
#include <inttypes.h>

#include "client/client.h"
#include "wire/mailbox.h"

#define WINDOW_REQUESTS 4096
#define WINDOW_BYTES MIB
#define BUFFER_KEPT (2 * WINDOW_BYTES)

/* Several of the intervals at which the primary reports that a request is still being worked on. */
#define LEAST_PATIENCE_US 1000000

/* After a clean stop, a successor has this long to appear before changes fail at once. */
#define RESTART_GRACE_MS 500

static void start_attempt(struct link *link, int64_t now_us)
{
    bool last = link->attempt + 1 >= link->attempts;
    link->resend_at_us = last ? INT64_MAX : now_us + link->timeout_us / link->attempts;
}

static void start_budget(struct link *link)
{
    int64_t now_us = clock_timer_us();
    link->deadline_us = now_us + link->timeout_us;
    link->looked_us = now_us;
    link->attempt = 0;
    start_attempt(link, now_us);
}

/* ---- The connection ------------------------------------------------------------------------- */

bool exchange_send(struct link *link)
{
    size_t len = buffer_len(&link->out);
    if (link->sent == len)
        return true;
    struct bytes rest = {(uint8_t *)buffer_front(&link->out) + link->sent, len - link->sent};
    ssize_t sent = transport_send(link->fd, rest, NULL);
    if (sent < 0)
        return errno == EAGAIN || errno == EINTR;
    link->sent += (size_t)sent;
    link->exposed = max_u64(link->exposed, link->sent);
    return true;
}

static bool answers_oldest(const struct link *link, const struct reply *reply)
{
    /* A frame too long to be read is refused without its id, once all before it are answered. */
    return exchange_count(link) > 0 && (reply->id == exchange_oldest(link)->id ||
                                        (reply->id == 0 && reply->status == LARDER_TOO_LARGE &&
                                         exchange_oldest(link)->frame_len > FRAME_ALLOWANCE));
}

static void take_reply(struct link *link, const struct reply *reply)
{
    if (reply->status == STATUS_RUN) {
        for (int64_t i = 0; i < reply->value && exchange_count(link) > 0; i++)
            outcomes_deliver(link, &(struct reply){.status = LARDER_OK});
    } else if (reply->status != STATUS_WORKING) {
        outcomes_deliver(link, reply);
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
    while (sound &&
           (framing = frame_split(buffer_bytes(&link->in), limit, &body)) != FRAME_PARTIAL) {
        struct reply reply;
        sound = framing == FRAME_WHOLE && reply_decode(body, &reply) &&
                (exchange_count(link) == 0 || reply.id <= exchange_oldest(link)->id);
        if (sound && answers_oldest(link, &reply)) {
            progress = true;
            take_reply(link, &reply);
        }
        if (sound)
            buffer_consume(&link->in, FRAME_HEADER + body.len);
    }
    if (progress && exchange_count(link) > 0)
        start_budget(link);
    return sound;
}

/* Only a connection that carried the oldest request uses up one of its attempts. */
static larder_status lose_connection(struct link *link)
{
    bool tried =
        link->sent > 0 || (link->has_posted && !mailbox_is_full(&link->view.region, link->place));
    attach_hang_up(link);
    link->connect_at_us = 0;
    error_format(&link->trouble, "the primary in %s hung up before it answered", link->path);
    if (exchange_count(link) == 0 || !tried)
        return LARDER_OK;
    /* Sent again, a stop might reach the next primary. */
    if (++link->attempt >= link->attempts || exchange_oldest(link)->op == OP_STOP)
        return outcomes_give_up(link, LARDER_UNCERTAIN);
    return LARDER_OK;
}

static larder_status transfer(struct link *link)
{
    bool sendable = exchange_send(link);
    ssize_t got;
    do {
        got = attach_receive(link);
        if (got < 0 || (got > 0 && !take_replies(link)))
            return lose_connection(link);
    } while (got > 0 && !sendable);
    return sendable ? LARDER_OK : lose_connection(link);
}

static bool is_not_worth_waiting(const struct link *link)
{
    uint64_t stopped_ms = lease_read_control(link).stopped_ms;
    return link->view.lease.is_orphaned ||
           (exchange_count(link) == 1 && op_ends_with_primary(exchange_oldest(link)->op)) ||
           (stopped_ms != 0 && (uint64_t)clock_timer_us() / 1000 - stopped_ms > RESTART_GRACE_MS);
}

static larder_status reconnect(struct link *link, bool may_start)
{
    if (link->state == LINK_DOWN && clock_timer_us() < link->connect_at_us)
        return LARDER_OK;
    larder_status status = attach_step(link);
    link->absence = status == LARDER_NO_PRIMARY ? status : LARDER_TIMEOUT;
    if (link->state == LINK_UP)
        start_attempt(link, clock_timer_us());

    if (status == LARDER_NO_PRIMARY && link->start != LARDER_START_NONE)
        status = may_start ? attach_start_primary(link) : LARDER_OK;
    else if (status == LARDER_TIMEOUT ||
             (status == LARDER_NO_PRIMARY && !is_not_worth_waiting(link)))
        status = LARDER_OK;
    return status == LARDER_OK ? LARDER_OK : outcomes_give_up(link, status);
}

static larder_status check_budget(struct link *link)
{
    int64_t now_us = clock_timer_us();
    /* These wait by design, and a new connection would lose the flights of the old one. */
    if (link->state == LINK_UP && (exchange_oldest(link)->op == OP_FLIGHT_WAIT ||
                                   exchange_oldest(link)->op == OP_FLIGHT_BAR)) {
        link->resend_at_us = INT64_MAX;
        link->deadline_us = max_i64(link->deadline_us, link->looked_us + LEAST_PATIENCE_US);
    }
    if (now_us >= link->deadline_us) {
        if (link->state == LINK_DOWN && link->absence == LARDER_NO_PRIMARY)
            return outcomes_give_up(link, LARDER_NO_PRIMARY);
        error_format(&link->trouble, "the primary in %s did not answer within %" PRId64 " ms",
                     link->path, link->timeout_us / 1000);
        return outcomes_give_up(link, LARDER_TIMEOUT);
    }
    if (link->state == LINK_UP && now_us >= link->resend_at_us) {
        link->resend_at_us = INT64_MAX;
        /* The primary keeps only the last outcome, so a pipeline is better off waiting. */
        if (exchange_oldest(link)->op != OP_STOP && link->sent == exchange_oldest(link)->frame_len)
            return lose_connection(link);
    }
    return LARDER_OK;
}

static larder_status move_along(struct link *link, bool may_start)
{
    if (link->state == LINK_UP)
        TRY(transfer(link));
    if (link->state == LINK_GREETING || (link->state == LINK_DOWN && exchange_count(link) > 0)) {
        TRY(reconnect(link, may_start));
        if (link->state == LINK_UP)
            TRY(transfer(link));
    }
    return LARDER_OK;
}

int64_t exchange_next_us(const struct link *link)
{
    if (exchange_count(link) == 0)
        return INT64_MAX;
    if (link->state == LINK_GREETING)
        return link->deadline_us;
    return min_i64(link->deadline_us,
                   link->state == LINK_DOWN ? link->connect_at_us : link->resend_at_us);
}

void exchange_pump(struct link *link, bool may_start)
{
    enum link_state state = link->state;
    uint32_t attempt = link->attempt;
    size_t sent = link->sent;
    int64_t deadline_us = link->deadline_us;

    move_along(link, may_start);
    if (exchange_count(link) > 0) {
        int64_t now_us = clock_timer_us();
        bool was_ours = link->state != state || link->attempt != attempt ||
                        (sent < exchange_oldest(link)->frame_len && link->sent > sent);
        if (was_ours && link->deadline_us == deadline_us) {
            link->deadline_us += now_us - link->looked_us;
            start_attempt(link, now_us);
        }
        link->looked_us = now_us;
        check_budget(link);
    }
    nowait_rearm(link);
}

void exchange_notify(struct link *link, const struct request *request)
{
    struct buffer *frame = &link->joined;
    buffer_clear(frame);
    if (link->state == LINK_DOWN && clock_timer_us() >= link->connect_at_us) {
        attach_step(link);
        nowait_rearm(link);
    }
    bool between_frames = link->sent == buffer_len(&link->out) || link->sent == 0;
    if (link->state == LINK_DOWN || !between_frames || !request_encode(frame, request))
        return;
    /* So small a frame is sent whole or not at all. */
    if (transport_send(link->fd, buffer_bytes(frame), NULL) < 0 && errno != EAGAIN)
        exchange_pump(link, false);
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
    wait->status = move_along(wait->link, true);
    if (exchange_count(wait->link) > 0)
        wait->status = check_budget(wait->link);
    return wait->is_over(wait->link);
}

static larder_status wait_until(struct link *link, bool (*is_over)(const struct link *link),
                                bool polls)
{
    struct wait wait = {link, is_over, LARDER_OK};
    if (is_over(link))
        return LARDER_OK;
    start_budget(link);

    /* No reply can be there yet, so the first look for one comes after a yield or a sleep. */
    bool over = link->state == LINK_UP && exchange_send(link)
                    ? polls && poller_poll(&link->poller, try_to_finish, &wait)
                    : try_to_finish(&wait);
    while (!over) {
        attach_sleep(link, exchange_next_us(link));
        over = try_to_finish(&wait);
    }
    buffer_trim(&link->out, BUFFER_KEPT);
    buffer_trim(&link->in, BUFFER_KEPT);
    nowait_rearm(link);
    if (wait.status != LARDER_OK)
        link->error = link->trouble;
    return wait.status;
}

static bool is_drained(const struct link *link)
{
    return exchange_count(link) == 0;
}

bool exchange_has_room(const struct link *link)
{
    return exchange_count(link) < WINDOW_REQUESTS && buffer_len(&link->out) < WINDOW_BYTES;
}

larder_status exchange_wait_room(struct link *link)
{
    return wait_until(link, exchange_has_room, true);
}

larder_status exchange_wait_all(struct link *link)
{
    return wait_until(link, is_drained, true);
}

larder_status exchange_queue(struct link *link, struct request *request, enum audience audience,
                             void *target)
{
    bool completes = audience == FOR_LATER && target != NULL;
    size_t before = buffer_len(&link->out);
    request->id = link->last_id + 1;
    if (!buffer_reserve(&link->pending, sizeof(struct pending)) ||
        (completes && !buffer_reserve(&link->completions,
                                      (link->completions_owed + 1) * sizeof(larder_completion))) ||
        !request_encode(&link->out, request))
        return FAIL_MEMORY(&link->error);

    if (before == 0 && audience == FOR_LATER)
        start_budget(link);
    struct pending pending = {++link->last_id, buffer_len(&link->out) - before, request->op,
                              audience, target};
    buffer_append(&link->pending, &pending, sizeof pending);
    link->completions_owed += completes;
    return LARDER_OK;
}

larder_status exchange_call(struct link *link, struct request *request, struct answer *answer)
{
    request->tight = pace_note_request(&link->pace, clock_timer_us());
    request->quiet = link->state == LINK_UP && exchange_count(link) == 0 &&
                     (op_is_change(request->op) || request->op == OP_FLIGHT_BEGIN) &&
                     poller_will_poll(&link->poller);
    TRY(exchange_queue(link, request, FOR_CALLER, answer));
    if (request->quiet)
        bell_await(link, request);
    wait_until(link, is_drained, !request->quiet);
    link->pace.replied_us = clock_timer_us();
    return answer->status;
}
