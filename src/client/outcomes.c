/* Handing the outcome of each request to whoever made it. */
#include "client/client.h"

/* Names the oldest request's key, and the cause: the primary's sentence, or the status's phrase. */
static void describe(struct link *link, larder_status status, struct bytes cause,
                     struct error *error)
{
    struct request request;
    struct bytes body;
    bool keyed = frame_split(buffer_bytes(&link->out), SIZE_MAX, &body) == FRAME_WHOLE &&
                 request_decode(body, &request) && request.key.len > 0;

    if (cause.len == 0 && status == LARDER_WRONG_TYPE)
        cause = bytes_of("the value is not a decimal integer");
    else if (cause.len == 0)
        cause = bytes_of(larder_strerror(status));
    if (keyed)
        error_format(error, "\"%s\": %.*s", excerpt_of(request.key).text, (int)cause.len,
                     (const char *)cause.data);
    else
        error_format(error, "%.*s", (int)cause.len, (const char *)cause.data);
}

static void note_failure(struct link *link, struct failures *failures, larder_status status,
                         struct bytes cause)
{
    if (status == LARDER_OK || (status == LARDER_MISS && exchange_oldest(link)->op == OP_DELETE))
        return;
    if (failures->count++ == 0) {
        failures->status = status;
        describe(link, status, cause, &failures->error);
    }
}

static void answer_caller(struct link *link, struct answer *answer, const struct reply *reply)
{
    answer->status = (larder_status)reply->status;
    answer->value = reply->value;
    if (answer->status != LARDER_OK)
        describe(link, answer->status, reply->detail, &link->error);
    else if (answer->detail != NULL &&
             !buffer_append(answer->detail, reply->detail.data, reply->detail.len))
        answer->status = FAIL_MEMORY(&link->error);
}

void outcomes_deliver(struct link *link, const struct reply *reply)
{
    struct pending pending = *exchange_oldest(link);
    larder_status status = (larder_status)reply->status;
    if (pending.audience == FOR_CALLER) {
        answer_caller(link, pending.target, reply);
    } else if (pending.audience == FOR_ITEM) {
        *(larder_status *)pending.target = status;
        note_failure(link, &link->batch_failures, status, reply->detail);
    } else {
        note_failure(link, &link->later_failures, status, reply->detail);
        if (pending.target != NULL) {
            /* exchange_queue reserved the room. */
            larder_completion done = {pending.target, reply->value, status};
            buffer_append(&link->completions, &done, sizeof done);
            link->completions_owed--;
        }
    }
    link->has_posted = false;
    buffer_consume(&link->pending, sizeof pending);
    buffer_consume(&link->out, pending.frame_len);
    link->sent -= min_u64(link->sent, pending.frame_len);
    link->exposed -= min_u64(link->exposed, pending.frame_len);
}

/* A greeting under way has carried no request, and may go on. */
larder_status outcomes_give_up(struct link *link, larder_status status)
{
    if (link->state == LINK_UP)
        attach_hang_up(link);
    /* Any status but these would tell the caller that a request which was sent was not applied. */
    bool admits_doubt = status == LARDER_TIMEOUT || status == LARDER_NO_PRIMARY;
    struct reply reply = {.detail = bytes_of(link->trouble.text)};
    while (exchange_count(link) > 0) {
        reply.status = link->exposed > 0 && !admits_doubt ? LARDER_UNCERTAIN : status;
        outcomes_deliver(link, &reply);
    }
    return status;
}

void outcomes_doubt_exposed(struct link *link)
{
    struct reply reply = {
        .status = LARDER_UNCERTAIN,
        .detail = bytes_of("the connection was lost, and the primary no longer knows whether it "
                           "applied the change"),
    };
    while (link->exposed > 0)
        outcomes_deliver(link, &reply);
}
