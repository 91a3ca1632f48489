#include "client/flight.h"

#include <stdlib.h>

#include "client/exchange.h"
#include "client/shared.h"
#include "client/write.h"
#include "store/limits.h"

#define DEFAULT_REMEMBER_MS 5000

/* Between these, a peeker learns of the end at most a sixteenth of its wait late. */
#define LEAST_PEEK_US 500
#define MOST_PEEK_US 50000

static larder_status prepare(larder *cache, enum op op, const void *key, size_t key_len,
                             struct request *request)
{
    *request = (struct request){op, .ns = cache->ns, .key = {key, key_len}};
    return limit_key(request->key, &link_of(cache)->error);
}

larder_status flight_prepare_step(larder *cache, enum op op, const larder_flight *flight,
                                  struct request *request)
{
    if (flight == NULL)
        return FAIL_NULL(cache->link, "the flight");
    TRY(prepare(cache, op, flight->key, flight->key_len, request));
    request->flight = (int64_t)flight->id;
    return LARDER_OK;
}

/*
 * For a request after which the caller has left its flight, whatever the status. If there is no
 * memory to send it, hanging up tells the primary.
 */
static larder_status call_or_hang_up(struct link *link, struct request *request,
                                     struct answer *answer)
{
    int64_t last_id = link->queue.last_id;
    larder_status status = exchange_call(link, request, answer);
    if (link->queue.last_id == last_id) {
        link_hang_up(link);
        exchange_rearm(link);
    }
    return status;
}

/* Abandons a flight that the caller leads, or stops waiting for one. No one waits for the reply. */
static larder_status drop(larder *cache, const larder_flight *flight, bool leads)
{
    ON_BORROWED_LINK(cache, FOR_FLIGHTS, drop(cache, flight, leads));
    struct request request = {leads ? OP_FLIGHT_END : OP_FLIGHT_WAIT,
                              .ns = cache->ns,
                              .key = {flight->key, flight->key_len},
                              .flight = (int64_t)flight->id,
                              .condition = LARDER_CHANGED,
                              .flags = leads ? 0 : WAIT_PEEK};
    TRY(exchange_queue(link_of(cache), &request, FOR_LATER, NULL));
    exchange_pump(cache->link, AS_READER);
    return LARDER_OK;
}

/* For a caller that has been interrupted, and so will neither end its flight nor wait for it. */
static larder_status leave(larder *cache, const larder_flight *flight)
{
    drop(cache, flight, flight->leads);
    return FAIL(handle_error(cache), LARDER_INTERRUPTED, INTERRUPTED_SENTENCE);
}

larder_status flight_prepare_begin(larder *cache, const void *key, size_t key_len,
                                   const larder_flight_options *options, struct request *request)
{
    static const larder_flight_options defaults;
    struct link *link = cache->link;
    TRY(prepare(cache, OP_FLIGHT_BEGIN, key, key_len, request));
    if (options == NULL)
        options = &defaults;
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(&link->error, "larder_flight_options");
    if (options->flags & ~(LARDER_FLIGHT_ALONE | LARDER_FLIGHT_NO_JOIN | LARDER_FLIGHT_IF_VERSION))
        return FAIL(&link->error, LARDER_INVALID, "larder_flight_options.flags has unknown bits");
    TRY(limit_ttl("lease", options->lease_ms, &link->error));
    TRY(write_prepare_tags(link, options->tags, options->tag_count, request));
    request->ttl_ms = options->lease_ms;
    request->flags = options->flags;
    request->version = (int64_t)options->version;
    return LARDER_OK;
}

larder_status larder_flight_begin(larder *cache, const void *key, size_t key_len,
                                  const larder_flight_options *options, larder_flight *flight)
{
    ON_BORROWED_LINK(cache, FOR_FLIGHTS, larder_flight_begin(cache, key, key_len, options, flight));
    struct request request;
    struct answer answer = {0};
    TRY(flight_prepare_begin(cache, key, key_len, options, &request));
    if (flight == NULL)
        return FAIL_NULL(cache->link, "the place for the flight");
    larder_status status = exchange_call(cache->link, &request, &answer);
    larder_flight begun = flight_of_reply(key, key_len, status == LARDER_OK ? answer.value : 0);
    if (cache->link->was_interrupted)
        return leave(cache, &begun);
    if (status == LARDER_OK)
        *flight = begun;
    return status;
}

/* ---- Waiting -------------------------------------------------------------------------------- */

struct peeking peeking_begin(int64_t timeout_ms)
{
    int64_t now_us = clock_timer_us();
    return (struct peeking){now_us,
                            timeout_ms == LARDER_NEVER ? INT64_MAX : now_us + timeout_ms * 1000};
}

void peeking_prepare(const struct peeking *peeking, struct request *request)
{
    request->flags = WAIT_PEEK;
    request->ttl_ms = clock_timer_us() < peeking->deadline_us ? LARDER_NEVER : 0;
}

int64_t peeking_next_us(const struct peeking *peeking)
{
    int64_t now_us = clock_timer_us();
    int64_t pause_us =
        min_i64(max_i64((now_us - peeking->began_us) / 16, LEAST_PEEK_US), MOST_PEEK_US);
    return min_i64(now_us + pause_us, peeking->deadline_us);
}

larder_status flight_take_outcome(larder_status status, struct buffer *detail, void **value,
                                  size_t *value_len, larder_type *type)
{
    /* The flight has gone with its primary. */
    if (status == LARDER_NO_PRIMARY || status == LARDER_UNCERTAIN ||
        (status == LARDER_OK && detail->end == 0))
        return LARDER_CHANGED;
    TRY(status);
    *value = detail->data;
    *value_len = detail->end - 1;
    if (type != NULL)
        *type = (larder_type)detail->data[*value_len];
    detail->data[*value_len] = '\0';
    *detail = (struct buffer){0};
    return LARDER_OK;
}

static larder_status send_wait(larder *cache, struct request *request, struct answer *answer)
{
    ON_BORROWED_LINK(cache, FOR_FLIGHTS, send_wait(cache, request, answer));
    larder_status status = call_or_hang_up(link_of(cache), request, answer);
    if (!cache->link->was_interrupted)
        return status;
    /* With any other status it has left already, and no flight has the id 0. */
    uint64_t id = status == LARDER_LOADING ? (uint64_t)request->flight : 0;
    return leave(cache, &(larder_flight){request->key.data, request->key.len, id});
}

static larder_status peek_until_it_ends(larder *cache, struct request *request,
                                        struct answer *answer)
{
    struct peeking peeking = peeking_begin(request->ttl_ms);
    for (;;) {
        peeking_prepare(&peeking, request);
        larder_status status = send_wait(cache, request, answer);
        if (status != LARDER_LOADING)
            return status;
        if (!sleep_as_told(handle_settings(cache), -1, 0, peeking_next_us(&peeking)))
            return leave(cache, &(larder_flight){request->key.data, request->key.len,
                                                 (uint64_t)request->flight});
    }
}

larder_status larder_flight_wait(larder *cache, const larder_flight *flight, int64_t timeout_ms,
                                 void **value, size_t *value_len, uint64_t *version)
{
    return larder_flight_wait_typed(cache, flight, timeout_ms, value, value_len, version, NULL);
}

larder_status larder_flight_wait_typed(larder *cache, const larder_flight *flight,
                                       int64_t timeout_ms, void **value, size_t *value_len,
                                       uint64_t *version, larder_type *type)
{
    larder *own = cache;
    struct request request;
    ON_OWN_LINK(own);
    TRY(flight_prepare_step(own, OP_FLIGHT_WAIT, flight, &request));
    if (value == NULL || value_len == NULL)
        return FAIL_NULL(own->link, "the place for the value or its length");
    *value = NULL;
    TRY(limit_ttl("timeout", timeout_ms, &own->link->error));
    request.ttl_ms = timeout_ms;

    struct buffer detail = {0};
    struct answer answer = {.detail = &detail};
    larder_status status = cache->shared != NULL ? peek_until_it_ends(cache, &request, &answer)
                                                 : send_wait(cache, &request, &answer);
    if (version != NULL)
        *version = (uint64_t)answer.value;
    status = flight_take_outcome(status, &detail, value, value_len, type);
    buffer_free(&detail);
    return status;
}

/* ---- Ending, sealing and asking ------------------------------------------------------------- */

larder_status flight_prepare_ending(larder *cache, const larder_flight *flight,
                                    const larder_ending *ending, struct request *request)
{
    if (ending == NULL)
        return FAIL_NULL(cache->link, "the ending");
    if (!RESERVED_IS_ZERO(ending))
        return FAIL_RESERVED(&cache->link->error, "larder_ending");
    /* A message is not of the value's type. */
    larder_set_options options =
        ending->options != NULL ? *ending->options : (larder_set_options){0};
    if (ending->status != LARDER_OK && ending->effect != LARDER_EFFECT_STORE)
        options.type = LARDER_TYPE_NONE;
    larder_write write = {LARDER_OP_SET, flight->key,       flight->key_len,
                          ending->value, ending->value_len, &options};
    TRY(write_prepare(cache, &write, request));
    request->op = OP_FLIGHT_END;
    request->flight = (int64_t)flight->id;
    request->condition = ending->status;
    request->effect = ending->effect;
    request->time_ms = ending->stored_at_ms;
    request->delta = ending->error_ttl_ms;
    return LARDER_OK;
}

static larder_status end(larder *cache, const larder_flight *flight, const larder_ending *ending,
                         uint64_t *version)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, end(cache, flight, ending, version));
    struct request abandonment;
    struct request request;
    struct answer answer = {0};
    TRY(flight_prepare_step(cache, OP_FLIGHT_END, flight, &abandonment));
    struct link *link = cache->link;
    larder_status status = flight_prepare_ending(cache, flight, ending, &request);
    bool is_refused = status != LARDER_OK;
    if (!is_refused)
        status = exchange_call(link, &request, &answer);
    if (is_refused || status == LARDER_NO_MEMORY) {
        struct error cause = link->error;
        abandonment.condition = LARDER_CHANGED;
        call_or_hang_up(link, &abandonment, &(struct answer){0});
        link->error = cause;
    }
    if (version != NULL)
        *version = status == LARDER_OK ? (uint64_t)answer.value : 0;
    return status;
}

larder_status larder_flight_end(larder *cache, const larder_flight *flight,
                                const larder_ending *ending, uint64_t *version)
{
    larder_status status = end(cache, flight, ending, version);
    /* The connection that leads the flight is another, and is still up. */
    if (larder_is_shared(cache) && flight != NULL &&
        (status == LARDER_INTERRUPTED || status == LARDER_TIMEOUT))
        drop(cache, flight, true);
    return status;
}

larder_status larder_flight_seal(larder *cache, const larder_flight *flight,
                                 const char *const *tags, size_t tag_count)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_flight_seal(cache, flight, tags, tag_count));
    struct request request;
    TRY(flight_prepare_step(cache, OP_FLIGHT_SEAL, flight, &request));
    TRY(write_prepare_tags(cache->link, tags, tag_count, &request));
    return exchange_call(cache->link, &request, &(struct answer){0});
}

larder_status larder_flight_bar(larder *cache, const void *key, size_t key_len, larder_flight *bar)
{
    ON_BORROWED_LINK(cache, FOR_BARS, larder_flight_bar(cache, key, key_len, bar));
    struct request request;
    struct answer answer = {0};
    struct bytes name = key != NULL ? (struct bytes){key, key_len} : bytes_of("*");
    TRY(prepare(cache, OP_FLIGHT_BAR, name.data, name.len, &request));
    if (bar == NULL)
        return FAIL_NULL(cache->link, "the place for the bar");
    request.flags = key == NULL ? BAR_NAMESPACE : 0;
    TRY(exchange_call(cache->link, &request, &answer));
    *bar = (larder_flight){name.data, name.len, (uint64_t)answer.value, true};
    return LARDER_OK;
}

static larder_status ask(larder *cache, const void *key, size_t key_len, int64_t question)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, ask(cache, key, key_len, question));
    struct request request;
    TRY(prepare(cache, OP_FLIGHT_ASK, key, key_len, &request));
    request.flags = question;
    larder_status status = exchange_call(cache->link, &request, &(struct answer){0});
    return status == LARDER_MISS && (question & ASK_FORGET) ? LARDER_OK : status;
}

larder_status larder_flight_forget(larder *cache, const void *key, size_t key_len)
{
    return ask(cache, key, key_len, ASK_FORGET | ASK_RUNNING | ASK_ERROR);
}

larder_status larder_flight_forget_all(larder *cache)
{
    return ask(cache, "*", 1, ASK_NAMESPACE);
}

larder_status larder_flight_forget_error(larder *cache, const void *key, size_t key_len)
{
    return ask(cache, key, key_len, ASK_FORGET | ASK_ERROR);
}

larder_status larder_flight_is_running(larder *cache, const void *key, size_t key_len)
{
    return ask(cache, key, key_len, ASK_RUNNING);
}

larder_status larder_flight_has_error(larder *cache, const void *key, size_t key_len)
{
    return ask(cache, key, key_len, ASK_ERROR);
}

/* ---- In one call ---------------------------------------------------------------------------- */

static larder_status lead(larder *cache, const larder_flight *flight, int64_t error_ttl_ms,
                          larder_status status, void **value, size_t value_len)
{
    if (status != LARDER_OK && status != LARDER_MISS)
        status = LARDER_LOAD_FAILED;
    larder_ending ending = {status, .value = *value, .value_len = *value != NULL ? value_len : 0};
    if (error_ttl_ms != LARDER_NO_TIME)
        ending.error_ttl_ms = error_ttl_ms != 0 ? error_ttl_ms : DEFAULT_REMEMBER_MS;
    if (flight->id != 0)
        larder_flight_end(cache, flight, &ending, NULL);

    if (status == LARDER_LOAD_FAILED)
        error_format(handle_error(cache), "\"%s\": %.*s",
                     excerpt_of((struct bytes){flight->key, flight->key_len}).text,
                     (int)min_u64(ending.value_len, KIB), *value != NULL ? (char *)*value : "");
    if (status != LARDER_OK) {
        free(*value);
        *value = NULL;
    }
    return status;
}

larder_status larder_flight_do(larder *cache, const void *key, size_t key_len,
                               larder_flight_fn *work, void *arg,
                               const larder_flight_options *options, void **value,
                               size_t *value_len)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    if (work == NULL || value == NULL || value_len == NULL)
        return FAIL(handle_error(cache), LARDER_INVALID,
                    "the work, or the place for its value or length is NULL");
    *value = NULL;
    *value_len = 0;
    int64_t timeout_ms =
        options != NULL && options->timeout_ms != 0 ? options->timeout_ms : LARDER_NEVER;
    int64_t error_ttl_ms = options != NULL ? options->error_ttl_ms : 0;
    TRY(limit_ttl("timeout", timeout_ms, handle_error(cache)));
    if (error_ttl_ms != LARDER_NO_TIME)
        TRY(limit_ttl("time to remember", error_ttl_ms, handle_error(cache)));

    for (int64_t began_us = clock_timer_us();;) {
        larder_flight flight = {key, key_len, .leads = true};
        larder_status status = larder_flight_begin(cache, key, key_len, options, &flight);
        if (status != LARDER_OK && status != LARDER_NO_PRIMARY)
            return status;
        if (flight.leads) {
            status = work(value, value_len, arg);
            return lead(cache, &flight, error_ttl_ms, status, value, *value_len);
        }
        int64_t left_ms = max_i64(timeout_ms - (clock_timer_us() - began_us) / 1000, 0);
        status =
            larder_flight_wait(cache, &flight, timeout_ms == LARDER_NEVER ? LARDER_NEVER : left_ms,
                               value, value_len, NULL);
        if (status != LARDER_CHANGED)
            return status;
    }
}
