#include "client/queue.h"

#include <stdlib.h>

static bool has_completion(enum audience audience, const void *target)
{
    return audience == FOR_JOB || (audience == FOR_LATER && target != NULL);
}

bool queue_add(struct queue *queue, struct request *request, enum audience audience, void *target)
{
    bool completes = has_completion(audience, target);
    size_t before = buffer_len(&queue->out);
    request->id = queue->last_id + 1;
    if (!buffer_reserve(&queue->pending, sizeof(struct pending)) ||
        (completes && !queue_reserve_completion(queue)) || !request_encode(&queue->out, request))
        return false;
    bool may_sleep = request->op == OP_FLIGHT_BAR ||
                     (request->op == OP_FLIGHT_WAIT && !(request->flags & WAIT_PEEK));
    struct pending pending = {++queue->last_id, buffer_len(&queue->out) - before,
                              request->op,      may_sleep,
                              audience,         target};
    buffer_append(&queue->pending, &pending, sizeof pending);
    queue->completions_owed += completes;
    return true;
}

/* ---- Outcomes ------------------------------------------------------------------------------- */

struct ending {
    struct pending pending;
    const struct reply *reply;
    const struct request *request; /* NULL for the oldest in line */
};

/* Names the request's key, and the cause: the primary's sentence, or the status's phrase. */
static void describe(struct queue *queue, const struct ending *ending, struct error *error)
{
    larder_status status = (larder_status)ending->reply->status;
    struct bytes cause = ending->reply->detail;
    struct bytes key = ending->request != NULL ? ending->request->key : (struct bytes){0};
    struct request oldest;
    struct bytes body;
    if (ending->request == NULL &&
        frame_split(buffer_bytes(&queue->out), SIZE_MAX, &body) == FRAME_WHOLE &&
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

static void note_failure(struct queue *queue, struct failures *failures,
                         const struct ending *ending)
{
    larder_status status = (larder_status)ending->reply->status;
    if (status == LARDER_OK || (status == LARDER_MISS && ending->pending.op == OP_DELETE))
        return;
    if (failures->count++ == 0) {
        failures->status = status;
        describe(queue, ending, &failures->error);
    }
}

static void answer_caller(struct queue *queue, const struct ending *ending)
{
    const struct reply *reply = ending->reply;
    struct answer *answer = ending->pending.target;
    answer->status = (larder_status)reply->status;
    answer->value = reply->value;
    if (answer->status != LARDER_OK)
        describe(queue, ending, queue->error);
    else if (answer->detail != NULL &&
             !buffer_append(answer->detail, reply->detail.data, reply->detail.len))
        answer->status = FAIL_MEMORY(queue->error);
}

static void complete_job(struct queue *queue, const struct ending *ending)
{
    const struct reply *reply = ending->reply;
    struct job *job = ending->pending.target;
    larder_completion done = {job, reply->value, (larder_status)reply->status, {COMPLETES_JOB}};
    buffer_clear(&job->detail);
    if (reply->detail.len > 0 &&
        !buffer_append(&job->detail, reply->detail.data, reply->detail.len))
        done.status = FAIL_MEMORY(queue->error);
    else if (done.status != LARDER_OK && done.status != LARDER_LOADING)
        describe(queue, ending, queue->error);
    buffer_append(&queue->completions, &done, sizeof done);
}

static void hand_over(struct queue *queue, const struct ending *ending)
{
    void *target = ending->pending.target;
    larder_status status = (larder_status)ending->reply->status;
    if (ending->pending.audience == FOR_CALLER) {
        answer_caller(queue, ending);
    } else if (ending->pending.audience == FOR_ITEM) {
        *(larder_status *)target = status;
        note_failure(queue, &queue->batch_failures, ending);
    } else if (ending->pending.audience == FOR_JOB) {
        complete_job(queue, ending);
    } else {
        note_failure(queue, &queue->later_failures, ending);
        /* The room was reserved before the write was made. */
        larder_completion done = {target, ending->reply->value, status};
        if (target != NULL)
            buffer_append(&queue->completions, &done, sizeof done);
    }
}

void queue_report(struct queue *queue, const struct request *request, enum audience audience,
                  void *target, struct outcome outcome)
{
    struct reply reply = {.status = outcome.status, .value = outcome.value};
    hand_over(queue, &(struct ending){{.op = request->op, .audience = audience, .target = target},
                                      &reply,
                                      request});
}

void queue_deliver(struct queue *queue, const struct reply *reply)
{
    struct pending pending = *queue_oldest(queue);
    hand_over(queue, &(struct ending){pending, reply});
    queue->completions_owed -= has_completion(pending.audience, pending.target);
    queue->has_posted = false;
    buffer_consume(&queue->pending, sizeof pending);
    buffer_consume(&queue->out, pending.frame_len);
    queue->sent -= min_u64(queue->sent, pending.frame_len);
    queue->exposed -= min_u64(queue->exposed, pending.frame_len);
}

void queue_doubt_exposed(struct queue *queue)
{
    struct reply reply = {
        .status = LARDER_UNCERTAIN,
        .detail = bytes_of("the connection was lost, and the primary no longer knows whether it "
                           "applied the change"),
    };
    while (queue->exposed > 0)
        queue_deliver(queue, &reply);
}

/* ---- Letting go ----------------------------------------------------------------------------- */

void queue_forget(struct queue *queue)
{
    queue->has_posted = false;
    queue->sent = queue->exposed = queue->completions_owed = queue->later_failures.count = 0;
    buffer_clear(&queue->pending);
    buffer_clear(&queue->out);
    buffer_clear(&queue->completions);
}

void job_free(struct job *job)
{
    LIST_REMOVE(job, others);
    buffer_free(&job->detail);
    free(job);
}

void queue_free(struct queue *queue)
{
    for (struct job *job = LIST_FIRST(&queue->jobs), *next; job != NULL; job = next) {
        next = LIST_NEXT(job, others);
        job_free(job);
    }
    buffer_free(&queue->pending);
    buffer_free(&queue->out);
    buffer_free(&queue->completions);
}
