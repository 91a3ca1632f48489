/* Counters and rate limiters that live in Redis. */
#include <bsd/stdlib.h>
#include <sha2.h>
#include <stdio.h>
#include <string.h>

#include "redis/worker/call.h"

#define RECORD_DIGITS 32

/* Lua's numbers are doubles. */
#define MOST_LEVEL (UINT64_C(1) << 52)

/* For the key that was added last. */
static void add_idempotency_record(struct request *request, const void *idempotency_key, size_t len)
{
    const struct command *command = &request->command;
    char hex[SHA256_DIGEST_STRING_LENGTH];
    SHA2_CTX hash;
    if (idempotency_key == NULL || command->is_spoilt)
        return;
    size_t owner_len = command->lens[command->count - 1];
    SHA256Init(&hash);
    SHA256Update(&hash, (uint8_t *)hex, (size_t)snprintf(hex, sizeof hex, "%zu:", owner_len));
    SHA256Update(&hash, (const uint8_t *)command->words[command->count - 1], owner_len);
    SHA256Update(&hash, idempotency_key, len);
    request_key(request, "r:", SHA256End(&hash, hex), RECORD_DIGITS);
}

/* A command that was sent and not answered may have been applied. */
static larder_status send_once(struct call *call, unsigned types)
{
    larder_status status = call_send(call, types);
    if (status != LARDER_UNREACHABLE || !call->link.may_have_run)
        return status;
    return REFUSE(call->cache, LARDER_UNCERTAIN, "it may or may not have been counted: %s",
                  larder_errmsg(call->cache));
}

/* ---- Counters ------------------------------------------------------------------------------- */

static larder_status increment(struct call *call, const void *key, size_t key_len, int64_t delta,
                               const larder_incr_options *options, int64_t *value)
{
    struct request *request = call_request(call, SCRIPT_INCR);
    request_key(request, "c:", key, key_len);
    add_idempotency_record(request, options->idempotency_key, options->idempotency_key_len);
    request_operation(request, "incr");
    command_add_number(&request->command, delta);
    command_add_number(&request->command,
                       options->ttl_if_new_ms != LARDER_NEVER ? options->ttl_if_new_ms : 0);
    command_add_number(&request->command, (options->flags & LARDER_INCR_IF_PRESENT) != 0);
    PASS(send_once(call, TYPE(STRING)));

    const char *problem;
    long long sum = strtonum(call->reply->str, INT64_MIN, INT64_MAX, &problem);
    if (problem == NULL && value != NULL)
        *value = sum;
    if (problem == NULL)
        return LARDER_OK;
    if (strcmp(call->reply->str, "absent") == 0)
        return LARDER_MISS;
    larder_status status =
        strcmp(call->reply->str, "overflow") == 0 ? LARDER_OVERFLOW : LARDER_WRONG_TYPE;
    return REFUSE(call->cache, status, "%s", larder_strerror(status));
}

larder_status larder_redis_incr(larder_redis *redis, larder *cache, const void *key, size_t key_len,
                                int64_t delta, const larder_incr_options *options, int64_t *value)
{
    static const larder_incr_options defaults;
    if (options == NULL)
        options = &defaults;
    PASS(check_key(redis, cache, key, key_len));
    PASS(check_reserved(cache, "larder_incr_options", options->reserved, sizeof options->reserved));
    PASS(check_duration(cache, "ttl_if_new_ms", options->ttl_if_new_ms));
    if (options->flags & ~LARDER_INCR_IF_PRESENT)
        return REFUSE(cache, LARDER_INVALID, "the options have an unknown flag");
    size_t len = options->idempotency_key_len;
    if ((options->idempotency_key == NULL) != (len == 0) || len > LARDER_MAX_KEY_LEN)
        return REFUSE(cache, len > LARDER_MAX_KEY_LEN ? LARDER_TOO_LARGE : LARDER_INVALID,
                      "the idempotency key is NULL or %zu bytes; it must be 1 to %d", len,
                      LARDER_MAX_KEY_LEN);

    struct call call;
    larder_status status = call_begin(&call, redis, cache, larder_namespace(cache));
    if (status == LARDER_OK)
        status = increment(&call, key, key_len, delta, options, value);
    return call_end(&call, status);
}

/* ---- Limiters ------------------------------------------------------------------------------- */

struct question {
    const char *operation;
    const void *key;
    size_t key_len;
    const larder_rate *rate;
    const larder_limit_options *options;
};

static uint64_t capacity_of(const larder_rate *rate)
{
    return rate->burst != 0 ? rate->burst : rate->limit;
}

static larder_status check_question(larder_redis *redis, larder *cache,
                                    const struct question *question)
{
    const larder_rate *rate = question->rate;
    PASS(check_key(redis, cache, question->key, question->key_len));
    PASS(larder_limit_validate(cache, rate, question->options));
    if (question->options->batch > 1)
        return REFUSE(cache, LARDER_INVALID, "a limiter in Redis has no batches");
    if (rate->algorithm == LARDER_GCRA &&
        capacity_of(rate) * (uint64_t)rate->period_ms > MOST_LEVEL)
        return REFUSE(cache, LARDER_TOO_LARGE,
                      "in Redis, the burst times the period in ms is at most 2^52");
    return LARDER_OK;
}

static larder_status ask(struct call *call, const struct question *question,
                         larder_decision *decision)
{
    const larder_rate *rate = question->rate;
    const larder_limit_options *options = question->options;
    char kind[48];
    snprintf(kind, sizeof kind, "l:%d:%" PRId64 ":", (int)rate->algorithm, rate->period_ms);
    struct request *request = call_request(call, SCRIPT_LIMIT);
    request_key(request, kind, question->key, question->key_len);
    add_idempotency_record(request, options->idempotency_key, options->idempotency_key_len);
    request_operation(request, question->operation);
    int64_t numbers[] = {rate->algorithm, (int64_t)rate->limit, rate->period_ms,
                         (int64_t)capacity_of(rate),
                         options->cost != 0 ? (int64_t)options->cost : 1};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        command_add_number(&request->command, numbers[i]);
    PASS(send_once(call, TYPE(ARRAY)));

    for (size_t i = 0; i < 4; i++) {
        const redisReply *number = element_of(call->reply, i, REDIS_REPLY_INTEGER);
        if (number == NULL || number->integer < 0 || (uint64_t)number->integer > 2 * MOST_LEVEL)
            return call_fail_unexpected(call);
        numbers[i] = number->integer;
    }
    decision->admitted = numbers[0] != 0;
    decision->remaining = (uint64_t)numbers[1];
    decision->reset_ms = numbers[2];
    decision->retry_ms = numbers[3];
    decision->reset_s = (numbers[2] + 999) / 1000;
    decision->retry_s = (numbers[3] + 999) / 1000;
    return LARDER_OK;
}

static larder_status decide(larder_redis *redis, larder *cache, struct question question,
                            larder_decision *decision)
{
    static const larder_limit_options defaults;
    larder_decision unwanted;
    if (question.options == NULL)
        question.options = &defaults;
    if (decision == NULL)
        decision = &unwanted;
    *decision = (larder_decision){0};
    PASS(check_question(redis, cache, &question));
    decision->limit = capacity_of(question.rate);

    struct call call;
    larder_status status = call_begin(&call, redis, cache, larder_namespace(cache));
    status = call_end(&call, status == LARDER_OK ? ask(&call, &question, decision) : status);
    if (status == LARDER_UNREACHABLE || status == LARDER_UNCERTAIN) {
        decision->outage = status;
        decision->admitted = question.options->on_outage == LARDER_OUTAGE_ADMITS;
    }
    if (status != LARDER_OK &&
        (decision->outage == LARDER_OK || question.options->on_outage == LARDER_OUTAGE_FAILS))
        return status;
    return decision->admitted ? LARDER_OK : LARDER_RATE_LIMITED;
}

larder_status larder_redis_limit(larder_redis *redis, larder *cache, const void *key,
                                 size_t key_len, const larder_rate *rate,
                                 const larder_limit_options *options, larder_decision *decision)
{
    return decide(redis, cache, (struct question){"take", key, key_len, rate, options}, decision);
}

larder_status larder_redis_limit_peek(larder_redis *redis, larder *cache, const void *key,
                                      size_t key_len, const larder_rate *rate,
                                      const larder_limit_options *options,
                                      larder_decision *decision)
{
    return decide(redis, cache, (struct question){"peek", key, key_len, rate, options}, decision);
}

larder_status larder_redis_limit_reset(larder_redis *redis, larder *cache, const void *key,
                                       size_t key_len, const larder_rate *rate)
{
    larder_status status =
        decide(redis, cache, (struct question){"reset", key, key_len, rate}, NULL);
    return status == LARDER_RATE_LIMITED ? LARDER_MISS : status;
}
