/*
 * Requests that do not wait. Each takes a handle, an id and a key, and gives the status of its
 * submission. Its outcome comes later from next_completion(), under that id.
 */
#include "request.h"

#include <stdlib.h>

#include "connection.h"
#include "functions.h"
#include "limit.h"
#include "values.h"

void requests_init(struct requests *requests)
{
    TAILQ_INIT(&requests->pending);
    TAILQ_INIT(&requests->leading);
}

static void request_free(struct request_list *list, struct request *request)
{
    TAILQ_REMOVE(list, request, others);
    free(request->call.value);
    free(request);
}

void request_list_free(struct request_list *list)
{
    struct request *request;
    struct request *next;
    TAILQ_FOREACH_SAFE (request, list, others, next)
        request_free(list, request);
}

/* Flights mostly end in the order in which they began, so the search is short. */
static void stop_leading(struct requests *requests, const larder *cache, uint64_t id)
{
    struct request *request;
    TAILQ_FOREACH (request, &requests->leading, others) {
        if (request->cache == cache && request->call.flight.id == id) {
            request_free(&requests->leading, request);
            return;
        }
    }
}

/* ---- Submitting ----------------------------------------------------------------------------- */

static napi_value submit(struct call *call, larder_write write, const larder_call *more)
{
    struct bytes key = argument_bytes(call, 2);
    if (call_cache(call) == NULL)
        return make_number(call->env, larder_fail(NULL, LARDER_INVALID, "the cache is closed"));
    struct request *request = malloc(sizeof *request + key.len);
    if (request == NULL) {
        call->is_out_of_memory = true;
        return NULL;
    }
    *request = (struct request){
        .id = (double)argument_integer(call, 1), .cache = call->handle.cache, .op = write.op};
    if (key.len > 0)
        memcpy(request->key, key.data, key.len);
    write.key = request->key;
    write.key_len = key.len;
    write.context = request;
    if (more != NULL) {
        request->call = *more;
        request->call.flight.key = request->key;
        request->call.flight.key_len = key.len;
        write.call = &request->call;
    }
    struct requests *requests = &call->handle.connection->requests;
    /* lib/connection.ts polls at once for a request that is the only one. */
    uint32_t flags =
        LARDER_SUBMIT_NONBLOCK | (TAILQ_EMPTY(&requests->pending) ? LARDER_SUBMIT_WILL_POLL : 0);
    TAILQ_INSERT_TAIL(&requests->pending, request, others);
    larder_status status = larder_submit(call->handle.cache, &write, 1, flags, NULL);
    if (write.op == LARDER_OP_FLIGHT_END && status != LARDER_BUSY)
        stop_leading(requests, request->cache, request->call.flight.id);
    if (status != LARDER_OK)
        request_free(&requests->pending, request);
    return make_number(call->env, status);
}

static napi_value submit_set(struct call *call)
{
    struct bytes value = argument_bytes(call, 4);
    larder_set_options options = {argument_integer(call, 5),
                                  .type = (larder_type)argument_integer(call, 3)};
    larder_write write = {LARDER_OP_SET, .value = value.data, .value_len = value.len,
                          .set_options = &options};
    return submit(call, write, NULL);
}

static napi_value submit_delete(struct call *call)
{
    return submit(call, (larder_write){LARDER_OP_DELETE}, NULL);
}

static napi_value submit_flush(struct call *call)
{
    return submit(call, (larder_write){LARDER_OP_FLUSH}, NULL);
}

static napi_value submit_incr(struct call *call)
{
    struct bytes idempotency_key = argument_bytes(call, 5);
    larder_incr_options options = {argument_integer(call, 4), idempotency_key.data,
                                   idempotency_key.len,
                                   argument_integer(call, 6) ? LARDER_INCR_IF_PRESENT : 0};
    larder_write write = {LARDER_OP_INCR, .delta = argument_integer(call, 3),
                          .incr_options = &options};
    return submit(call, write, NULL);
}

static napi_value submit_limit(struct call *call)
{
    larder_rate rate = argument_rate(call, 3);
    struct bytes idempotency_key = argument_bytes(call, 5);
    larder_limit_options options = {(uint64_t)argument_integer(call, 4), idempotency_key.data,
                                    idempotency_key.len};
    return submit(call, (larder_write){LARDER_OP_LIMIT},
                  &(larder_call){.rate = &rate, .limit_options = &options});
}

static napi_value submit_begin(struct call *call)
{
    struct tags tags = argument_tags(call, 4);
    larder_flight_options options = {
        .lease_ms = argument_integer(call, 3),
        .tags = tags.items,
        .tag_count = tags.count,
        .flags = (uint32_t)argument_integer(call, 5),
        .version = argument_bigint(call, 6),
    };
    return submit(call, (larder_write){LARDER_OP_FLIGHT_BEGIN},
                  &(larder_call){.flight_options = &options});
}

static napi_value submit_wait(struct call *call)
{
    return submit(call, (larder_write){LARDER_OP_FLIGHT_WAIT, .ttl_ms = argument_integer(call, 4)},
                  &(larder_call){.flight.id = argument_bigint(call, 3)});
}

static napi_value submit_end(struct call *call)
{
    struct bytes value = argument_bytes(call, 7);
    struct tags tags = argument_tags(call, 9);
    larder_set_options options = {argument_integer(call, 8), tags.items, tags.count,
                                  (uint32_t)argument_integer(call, 10),
                                  .type = (larder_type)argument_integer(call, 6)};
    larder_ending ending = {
        .status = (larder_status)argument_integer(call, 4),
        .effect = (larder_effect)argument_integer(call, 5),
        .value = value.data,
        .value_len = value.len,
        .options = &options,
        .error_ttl_ms = argument_integer(call, 11),
    };
    larder_flight flight = {.id = argument_bigint(call, 3), .leads = true};
    return submit(call, (larder_write){LARDER_OP_FLIGHT_END},
                  &(larder_call){.ending = &ending, .flight = flight});
}

/* ---- Completions ---------------------------------------------------------------------------- */

static napi_value report_outcome(struct call *call, const larder_completion *completion)
{
    const struct request *request = completion->context;
    const larder_call *more = &request->call;
    union result *results = call->addon->results;
    results[SLOT_REQUEST].number = request->id;
    results[SLOT_STATUS].number = completion->status;
    switch (request->op) {
    case LARDER_OP_INCR:
        return make_integer(call->env, completion->value);
    case LARDER_OP_LIMIT:
        report_decision(results, &more->decision);
        return NULL;
    case LARDER_OP_FLIGHT_BEGIN:
        results[SLOT_FLIGHT].word = more->flight.id;
        results[SLOT_LEADS].number = more->flight.leads;
        break;
    case LARDER_OP_FLIGHT_WAIT:
        if (completion->status == LARDER_OK)
            return make_value(call->env, call->addon, more->type, more->value, more->value_len);
        break;
    default:
        return NULL;
    }
    return more->value != NULL ? make_string(call->env, more->value) : NULL;
}

static const larder_completion *take_completion(struct requests *requests, larder *cache)
{
    if (requests->completions_given == requests->completion_count) {
        requests->completions_given = requests->completion_count = 0;
        larder_poll(cache, requests->completions, COMPLETION_BATCH, &requests->completion_count);
    }
    return requests->completion_count > 0 ? &requests->completions[requests->completions_given++]
                                          : NULL;
}

static void retire(struct requests *requests, const larder_completion *completion)
{
    struct request *request = completion->context;
    if (request->op != LARDER_OP_FLIGHT_BEGIN || completion->status != LARDER_OK ||
        !request->call.flight.leads) {
        request_free(&requests->pending, request);
        return;
    }
    TAILQ_REMOVE(&requests->pending, request, others);
    TAILQ_INSERT_TAIL(&requests->leading, request, others);
}

/* SLOT_REQUEST is 0 if there is none. */
static napi_value next_completion(struct call *call)
{
    struct connection *connection = call->handle.connection;
    const larder_completion *completion =
        connection != NULL ? take_completion(&connection->requests, call->handle.cache) : NULL;
    call->addon->results[SLOT_REQUEST].number = 0;
    if (completion == NULL)
        return NULL;
    napi_value value = report_outcome(call, completion);
    retire(&connection->requests, completion);
    return value;
}

/* The thread's connection to the primary outlasts it, so the primary would not notice its end. */
void requests_end(struct requests *requests, larder *cache, struct request_list *orphans)
{
    if (!TAILQ_EMPTY(&requests->pending))
        larder_sync(cache, NULL);
    for (const larder_completion *completion;
         !TAILQ_EMPTY(&requests->pending) && (completion = take_completion(requests, cache));)
        retire(requests, completion);

    struct request *request;
    TAILQ_FOREACH (request, &requests->leading, others) {
        larder_status status = larder_flight_end(request->cache, &request->call.flight,
                                                 &(larder_ending){LARDER_CHANGED}, NULL);
        if (status != LARDER_OK && status != LARDER_CHANGED)
            break;
    }
    request_list_free(&requests->leading);
    TAILQ_CONCAT(orphans, &requests->pending, others);
}

const struct function request_functions[] = {
    {"submitSet", submit_set},           {"submitDelete", submit_delete},
    {"submitFlush", submit_flush},       {"submitIncr", submit_incr},
    {"submitLimit", submit_limit},       {"submitBegin", submit_begin},
    {"submitWait", submit_wait},         {"submitEnd", submit_end},
    {"nextCompletion", next_completion}, {0},
};
