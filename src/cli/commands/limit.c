#include "commands/limit.h"

#include <inttypes.h>
#include <string.h>
#include <strings.h>

#include <larder/limit.h>

#include "fleet.h"
#include "io/emit_json.h"
#include "io/human.h"
#include "io/output.h"

static const struct term algorithms[] = {
    [LARDER_FIXED_WINDOW] = {"fixed",
                             "N in a period that begins with its first admission; the default"},
    [LARDER_SLIDING_WINDOW] = {"sliding", "N in any span of one period"},
    [LARDER_GCRA] = {"gcra", "a burst at once, after which permits come back evenly"},
    {NULL},
};

static const struct term outage_answers[] = {
    [LARDER_OUTAGE_FAILS] = {"fail"},
    [LARDER_OUTAGE_ADMITS] = {"admit"},
    [LARDER_OUTAGE_REFUSES] = {"refuse"},
    {NULL},
};

struct request {
    larder_rate rate;
    larder_limit_options options;
    larder_redis *redis; /* with --cluster */
};

struct term limit_glossary(size_t index)
{
    return algorithms[index];
}

/* The first term is the default. -1 if there is no such term. */
static int index_of(const struct term *terms, const char *name)
{
    for (int i = 0; terms[i].name != NULL; i++) {
        if (name == NULL || strcasecmp(terms[i].name, name) == 0)
            return i;
    }
    return -1;
}

/* Returns what is wrong, or NULL. */
static const char *make_request(const struct invocation *call, struct request *request)
{
    int algorithm = index_of(algorithms, call->algorithm);
    int on_outage = index_of(outage_answers, call->on_outage);
    *request = (struct request){0};

    if (call->rate == NULL)
        return "missing --rate, as in --rate 100/1m";
    if (algorithm < 0)
        return "--algorithm must be fixed, sliding or gcra";
    if (on_outage < 0)
        return "--on-outage must be fail, admit or refuse";
    if (call->burst != 0 && algorithm != LARDER_GCRA)
        return "--burst needs --algorithm gcra";
    if (larder_parse_rate(call->rate, &request->rate) != LARDER_OK)
        return larder_errmsg(NULL);

    request->rate.algorithm = (larder_algorithm)algorithm;
    request->rate.burst = (uint64_t)call->burst;
    request->options = (larder_limit_options){
        .cost = (uint64_t)call->cost,
        .idempotency_key = call->idempotency_key,
        .idempotency_key_len = call->idempotency_key == NULL ? 0 : strlen(call->idempotency_key),
        .on_outage = (larder_on_outage)on_outage,
    };
    return larder_limit_validate(NULL, &request->rate, &request->options) == LARDER_OK
               ? NULL
               : larder_errmsg(NULL);
}

const char *limit_conflict(const struct invocation *call)
{
    if (call->reset &&
        (call->peek || call->cost != 0 || call->idempotency_key != NULL || call->on_outage != NULL))
        return "--reset cannot be combined with --peek, --cost, --idempotency-key or --on-outage";
    if (call->peek && call->idempotency_key != NULL)
        return "--peek and --idempotency-key cannot be combined";
    struct request request;
    return make_request(call, &request);
}

/* The words are those of the Lua module, and are part of the interface. */
static const char *outage_reason(larder_status outage)
{
    switch (outage) {
    case LARDER_NO_PRIMARY:
        return "no primary";
    case LARDER_BUSY:
        return "too many workers";
    case LARDER_DENIED:
        return "denied";
    case LARDER_UNREACHABLE:
        return "unreachable";
    case LARDER_TIMEOUT:
    case LARDER_UNCERTAIN:
        return "timeout";
    default:
        return "error";
    }
}

static void emit_decision(const larder_decision *decision)
{
    bool known = decision->outage == LARDER_OK;

    emit_open(NULL, '{');
    emit_bool("admitted", decision->admitted);
    emit_uint("limit", decision->limit);
    emit_ms("remaining", known ? (int64_t)decision->remaining : LARDER_NEVER);
    emit_ms("reset_ms", known ? decision->reset_ms : LARDER_NEVER);
    emit_ms("retry_ms", known ? decision->retry_ms : LARDER_NEVER);
    if (known)
        emit_null("outage");
    else
        emit_text("outage", outage_reason(decision->outage));
    emit_close('}');
}

/* Rounded up, so that whoever waits that long is not early. */
static struct human wait_of(int64_t ms)
{
    int64_t step = ms < 1000 ? 1 : 1000;
    if (ms >= 3600000)
        step = ms < 86400000 ? 60000 : 3600000;
    return human_age((ms + step - 1) / step * step);
}

static void print_decision(const larder_decision *decision, bool peek)
{
    output_format("%s%s", peek ? "would be " : "", decision->admitted ? "admitted" : "refused");
    if (decision->outage == LARDER_OK)
        output_format(": %" PRIu64 " of %" PRIu64 " left", decision->remaining, decision->limit);
    if (decision->outage == LARDER_OK && !decision->admitted)
        output_format(", retry in %s", wait_of(decision->retry_ms).text);
    if (decision->outage == LARDER_OK && decision->reset_ms > 0)
        output_format(", resets in %s", wait_of(decision->reset_ms).text);
    output_format("\n");
}

static enum outcome answer(const struct invocation *call, const larder *cache,
                           const larder_decision *decision)
{
    if (decision->outage != LARDER_OK)
        report("%s", larder_errmsg(cache));
    if (call->json)
        emit_decision(decision);
    else
        print_decision(decision, call->peek);
    return decision->admitted ? OUTCOME_DONE : OUTCOME_REFUSED;
}

/* Status 1 says "over the rate" to a script, which would wait and retry a key that is too long. */
static enum outcome fail(const larder *cache, larder_status status)
{
    return report_status(cache, status == LARDER_TOO_LARGE ? LARDER_INVALID : status);
}

static enum outcome answer_unattached(const struct invocation *call, const struct request *request,
                                      larder_status status)
{
    bool is_outage =
        status == LARDER_NO_PRIMARY || status == LARDER_TIMEOUT || status == LARDER_BUSY;
    if (!is_outage || request->options.on_outage == LARDER_OUTAGE_FAILS)
        return fail(NULL, status);

    larder_decision decision = {
        .admitted = request->options.on_outage == LARDER_OUTAGE_ADMITS,
        .outage = status,
        .limit = request->rate.burst != 0 ? request->rate.burst : request->rate.limit,
    };
    return answer(call, NULL, &decision);
}

static enum outcome reset(const struct invocation *call, larder *cache,
                          const struct request *request)
{
    const char *key = call->operands.items[0];
    larder_status status =
        call->cluster
            ? larder_redis_limit_reset(request->redis, cache, key, strlen(key), &request->rate)
            : larder_limit_reset(cache, key, strlen(key), &request->rate);
    if (status != LARDER_OK && status != LARDER_MISS)
        return fail(cache, status);

    if (call->json) {
        emit_open(NULL, '{');
        emit_bool("reset", status == LARDER_OK);
        emit_close('}');
    }
    if (status == LARDER_MISS)
        report("nothing to reset for that key, period and algorithm");
    return outcome_of(status);
}

static enum outcome ask(const struct invocation *call, larder *cache, const struct request *request)
{
    const char *key = call->operands.items[0];
    larder_decision decision;
    larder_status status;
    if (call->cluster)
        status = (call->peek ? larder_redis_limit_peek : larder_redis_limit)(
            request->redis, cache, key, strlen(key), &request->rate, &request->options, &decision);
    else
        status = (call->peek ? larder_limit_peek : larder_limit)(
            cache, key, strlen(key), &request->rate, &request->options, &decision);
    if (status != LARDER_OK && status != LARDER_RATE_LIMITED)
        return fail(cache, status);
    return answer(call, cache, &decision);
}

enum outcome limit_run(const struct invocation *call, larder *cache)
{
    struct request request;
    make_request(call, &request);

    larder_status status = larder_open(call->dir, &(larder_options){.ns = call->ns}, &cache);
    if (status != LARDER_OK)
        return answer_unattached(call, &request, status);
    status = fleet_open(call, cache, &request.redis);
    enum outcome outcome = status == LARDER_OK ? (call->reset ? reset : ask)(call, cache, &request)
                                               : fail(cache, status);
    larder_redis_close(request.redis);
    larder_close(cache);
    return outcome;
}
