/* Handing the outcome of each request to whoever made it. */
#include "client/client.h"
#include "wire/withdrawal.h"

struct ending {
    struct pending pending;
    const struct reply *reply;
    const struct request *request; /* NULL for the oldest in line */
};

/* Names the request's key, and the cause: the primary's sentence, or the status's phrase. */
static void describe(struct link *link, const struct ending *ending, struct error *error)
{
    larder_status status = (larder_status)ending->reply->status;
    struct bytes cause = ending->reply->detail;
    struct bytes key = ending->request != NULL ? ending->request->key : (struct bytes){0};
    struct request oldest;
    struct bytes body;
    if (ending->request == NULL &&
        frame_split(buffer_bytes(&link->out), SIZE_MAX, &body) == FRAME_WHOLE &&
        request_decode(body, &oldest))
        key = oldest.key;

    if (cause.len == 0 && status == LARDER_WRONG_TYPE)
        cause = bytes_of("the value is not a decimal integer");
    else if (cause.len == 0)
        cause = bytes_of(larder_strerror(status));
    if (key.len > 0)
        error_format(error, "\"%s\": %.*s", excerpt_of(key).text, (int)cause.len,
                     (const char *)cause.data);
    else
        error_format(error, "%.*s", (int)cause.len, (const char *)cause.data);
}

static void note_failure(struct link *link, struct failures *failures, const struct ending *ending)
{
    larder_status status = (larder_status)ending->reply->status;
    if (status == LARDER_OK || (status == LARDER_MISS && ending->pending.op == OP_DELETE))
        return;
    if (failures->count++ == 0) {
        failures->status = status;
        describe(link, ending, &failures->error);
    }
}

static void answer_caller(struct link *link, const struct ending *ending)
{
    const struct reply *reply = ending->reply;
    struct answer *answer = ending->pending.target;
    answer->status = (larder_status)reply->status;
    answer->value = reply->value;
    if (answer->status != LARDER_OK)
        describe(link, ending, &link->error);
    else if (answer->detail != NULL &&
             !buffer_append(answer->detail, reply->detail.data, reply->detail.len))
        answer->status = FAIL_MEMORY(&link->error);
}

static void hand_over(struct link *link, const struct ending *ending)
{
    void *target = ending->pending.target;
    larder_status status = (larder_status)ending->reply->status;
    if (ending->pending.audience == FOR_CALLER) {
        answer_caller(link, ending);
    } else if (ending->pending.audience == FOR_ITEM) {
        *(larder_status *)target = status;
        note_failure(link, &link->batch_failures, ending);
    } else {
        note_failure(link, &link->later_failures, ending);
        /* The room was reserved before the write was made. */
        larder_completion done = {target, ending->reply->value, status};
        if (target != NULL)
            buffer_append(&link->completions, &done, sizeof done);
    }
}

void outcomes_report(struct link *link, const struct request *request, enum audience audience,
                     void *target, struct outcome outcome)
{
    struct reply reply = {.status = outcome.status, .value = outcome.value};
    hand_over(link, &(struct ending){{.op = request->op, .audience = audience, .target = target},
                                     &reply,
                                     request});
}

void outcomes_deliver(struct link *link, const struct reply *reply)
{
    struct pending pending = *exchange_oldest(link);
    hand_over(link, &(struct ending){pending, reply});
    link->completions_owed -= pending.audience == FOR_LATER && pending.target != NULL;
    link->has_posted = false;
    buffer_consume(&link->pending, sizeof pending);
    buffer_consume(&link->out, pending.frame_len);
    link->sent -= min_u64(link->sent, pending.frame_len);
    link->exposed -= min_u64(link->exposed, pending.frame_len);
}

/* Returns the id of the last request that is, or may yet be, applied. */
static uint64_t withdraw(struct link *link)
{
    const struct region *region = &link->view.region;
    uint64_t last =
        withdrawal_make(region, link->place, (uint64_t)link->session, (uint64_t)link->last_id);
    link->is_in_doubt = last == (uint64_t)link->last_id;
    return last;
}

/* A greeting under way has carried no request, and may go on. */
larder_status outcomes_give_up(struct link *link, larder_status status)
{
    bool withdraws = (link->flags & LARDER_OPEN_WITHDRAW_ON_TIMEOUT) && link->exposed > 0;
    uint64_t last_in_doubt = withdraws ? withdraw(link) : UINT64_MAX;
    if (link->state == LINK_UP)
        attach_hang_up(link);
    /* Any status but these would tell the caller that a request which was sent was not applied. */
    bool admits_doubt = status == LARDER_TIMEOUT || status == LARDER_NO_PRIMARY;
    struct reply reply = {.detail = bytes_of(link->trouble.text)};
    while (exchange_count(link) > 0) {
        const struct pending *oldest = exchange_oldest(link);
        bool is_in_doubt =
            link->exposed > 0 && (!admits_doubt || (withdraws && op_is_change(oldest->op) &&
                                                    (uint64_t)oldest->id <= last_in_doubt));
        reply.status = is_in_doubt ? LARDER_UNCERTAIN : status;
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
