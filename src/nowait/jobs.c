#include "nowait/jobs.h"

#include <stdlib.h>

#include "client/exchange.h"
#include "client/flight.h"
#include "limit/deferred.h"
#include "store/limits.h"

struct call_job {
    struct job job;
    larder_op op;
    void *context;
    larder_call *call;
    struct bytes key;
    union {
        struct {
            larder_rate rate;
            larder_limit_options options;
        } limit;
        struct {
            struct peeking peeking;
            int64_t wake_at_us;
        } wait;
    };
    char ns[]; /* as the handle, which may be closed first, has it */
};

/* ---- Beginning ------------------------------------------------------------------------------ */

/* So that a flight whose ending is refused does not hold up its waiters for all of its lease. */
static larder_status prepare_ending(larder *cache, const larder_call *call, struct request *request)
{
    struct request abandonment;
    TRY(flight_prepare_step(cache, OP_FLIGHT_END, &call->flight, &abandonment));
    larder_status status = flight_prepare_ending(cache, &call->flight, call->ending, request);
    abandonment.condition = LARDER_CHANGED;
    if (status != LARDER_OK)
        exchange_queue(cache->link, &abandonment, FOR_LATER, NULL);
    return status;
}

static larder_status prepare(larder *cache, const larder_write *write, struct call_job *job,
                             struct request *request)
{
    larder_call *call = job->call;
    if (job->op == LARDER_OP_FLIGHT_BEGIN)
        return flight_prepare_begin(cache, write->key, write->key_len, call->flight_options,
                                    request);
    if (job->op == LARDER_OP_FLIGHT_END)
        return prepare_ending(cache, call, request);
    if (job->op == LARDER_OP_LIMIT) {
        job->limit.rate = *call->rate;
        if (call->limit_options != NULL)
            job->limit.options = (larder_limit_options){
                .cost = call->limit_options->cost, .on_outage = call->limit_options->on_outage};
        return LARDER_OK;
    }
    TRY(limit_ttl("timeout", write->ttl_ms, &cache->link->error));
    TRY(flight_prepare_step(cache, OP_FLIGHT_WAIT, &call->flight, request));
    job->wait.peeking = peeking_begin(write->ttl_ms);
    peeking_prepare(&job->wait.peeking, request);
    return LARDER_OK;
}

/* LARDER_OK with no OP_LIMIT in *request if the decision has been made and reported. */
static larder_status decide_at_once(larder *cache, const larder_write *write,
                                    struct request *request)
{
    struct queue *queue = &cache->link->queue;
    if (!queue_reserve_completion(queue))
        return FAIL_MEMORY(&cache->link->error);
    larder_completion done = {
        write->context, .status = limit_begin(cache, (struct bytes){write->key, write->key_len},
                                              write->call, request)};
    if (done.status != LARDER_OK && done.status != LARDER_RATE_LIMITED)
        return done.status;
    if (request->op != OP_LIMIT)
        buffer_append(&queue->completions, &done, sizeof done);
    return LARDER_OK;
}

larder_status job_submit(larder *cache, const larder_write *write)
{
    struct link *link = cache->link;
    struct request request = {0};
    if (write->call == NULL || write->context == NULL)
        return FAIL_NULL(link, "the call or the context of a limiter's or a flight's write");
    if (!RESERVED_IS_ZERO(write->call))
        return FAIL_RESERVED(&link->error, "larder_call");
    write->call->value = NULL;
    if (write->op == LARDER_OP_LIMIT) {
        TRY(decide_at_once(cache, write, &request));
        if (request.op != OP_LIMIT)
            return LARDER_OK;
    }

    size_t ns_size = strlen(cache->ns_text) + 1;
    struct call_job *job = calloc(1, sizeof *job + ns_size);
    if (job == NULL)
        return FAIL_MEMORY(&link->error);
    job->op = write->op;
    job->context = write->context;
    job->call = write->call;
    job->key = (struct bytes){write->key, write->key_len};
    memcpy(job->ns, cache->ns_text, ns_size);
    LIST_INSERT_HEAD(&link->queue.jobs, &job->job, others);
    larder_status status = prepare(cache, write, job, &request);
    if (status == LARDER_OK)
        status = exchange_queue(link, &request, FOR_JOB, job);
    if (status != LARDER_OK)
        job_free(&job->job);
    return status;
}

/* ---- Going on ------------------------------------------------------------------------------- */

static bool put_to_sleep(struct link *link, struct call_job *job)
{
    void *pointer = job;
    job->wait.wake_at_us = peeking_next_us(&job->wait.peeking);
    link->wake_at_us = min_i64(link->wake_at_us, job->wait.wake_at_us);
    return buffer_append(&link->sleepers, &pointer, sizeof pointer);
}

static bool peek(struct link *link, struct call_job *job)
{
    const larder_flight *flight = &job->call->flight;
    struct request request = {OP_FLIGHT_WAIT, .ns = namespace_bytes(job->ns),
                              .key = {flight->key, flight->key_len}, .flight = (int64_t)flight->id};
    peeking_prepare(&job->wait.peeking, &request);
    return exchange_queue(link, &request, FOR_JOB, job) == LARDER_OK;
}

void jobs_wake(struct link *link)
{
    if (link->wake_at_us == INT64_MAX || clock_timer_us() < link->wake_at_us)
        return;
    int64_t now_us = clock_timer_us();
    void **sleepers = buffer_front(&link->sleepers);
    size_t count = buffer_len(&link->sleepers) / sizeof *sleepers;
    size_t kept = 0;
    link->wake_at_us = INT64_MAX;
    for (size_t i = 0; i < count; i++) {
        struct call_job *job = sleepers[i];
        if (job->wait.wake_at_us <= now_us && peek(link, job))
            continue;
        link->wake_at_us = min_i64(link->wake_at_us, job->wait.wake_at_us);
        sleepers[kept++] = job;
    }
    link->sleepers.end -= (count - kept) * sizeof *sleepers;
}

/* ---- Ending --------------------------------------------------------------------------------- */

static larder_status finish_limit(struct link *link, struct call_job *job, struct answer answer)
{
    larder *handle = handle_new(link, job->ns);
    if (handle == NULL)
        return FAIL_MEMORY(&link->error);
    larder_status status = limit_finish(handle, job->key, &job->limit.rate, &job->limit.options,
                                        answer, &job->call->decision);
    handle_free(handle);
    return status;
}

static larder_status take_message(struct link *link, struct call_job *job)
{
    struct buffer *detail = &job->job.detail;
    if (!buffer_append(detail, "", 1))
        return FAIL_MEMORY(&link->error);
    job->call->value = detail->data;
    job->call->value_len = detail->end - 1;
    *detail = (struct buffer){0};
    return LARDER_LOAD_FAILED;
}

static larder_status finish(struct link *link, struct call_job *job, struct answer answer)
{
    larder_call *call = job->call;
    if (job->op == LARDER_OP_LIMIT)
        return finish_limit(link, job, answer);
    if (answer.status == LARDER_LOAD_FAILED)
        return take_message(link, job);
    if (job->op == LARDER_OP_FLIGHT_WAIT)
        return flight_take_outcome(answer.status, &job->job.detail, &call->value, &call->value_len,
                                   &call->type);
    if (job->op == LARDER_OP_FLIGHT_BEGIN && answer.status == LARDER_OK)
        call->flight = flight_of_reply(job->key.data, job->key.len, answer.value);
    return answer.status;
}

bool job_complete(struct link *link, larder_completion *completion)
{
    struct call_job *job = completion->context;
    struct answer answer = {completion->status, completion->value};
    if (job->op == LARDER_OP_FLIGHT_WAIT && answer.status == LARDER_LOADING) {
        if (put_to_sleep(link, job))
            return false;
        answer.status = FAIL_MEMORY(&link->error);
    }
    bool has_version = job->op == LARDER_OP_FLIGHT_WAIT || job->op == LARDER_OP_FLIGHT_END;
    *completion = (larder_completion){job->context, has_version ? answer.value : 0,
                                      finish(link, job, answer)};
    job_free(&job->job);
    return true;
}
