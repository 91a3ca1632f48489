/*
 * A worker's side of a rate limiter. It reads the ledger first, and asks the primary only if
 * neither that nor a batch settles the matter, or if a lowered rate needs the ledger kept longer.
 *
 * The primary's answer is one word, which is all that a session can remember for a retry: whether
 * the batch was given, and what remains. The times come from reading the ledger again.
 */
#include "client/buffered.h"
#include "client/exchange.h"
#include "client/follow.h"
#include "client/read.h"
#include "client/shared.h"
#include "limit/deferred.h"
#include "limit/limiters.h"
#include "store/limits.h"
#include "store/reader_find.h"

/* What is not inlined gets a copy, so that the common paths can keep this in registers. */
struct attempt {
    larder *cache;
    const larder_rate *rate;
    const larder_limit_options *options;
    struct bytes key;
    uint64_t cost;
    struct rule rule;
    struct name name;
    int64_t now;
    bool is_known; /* there was a region to read the ledger from */
    struct ledger *ledger;
    size_t len;
    int64_t expires;          /* its entry's */
    struct request *deferred; /* takes a request instead of the socket; or NULL */
};

NOINLINE static larder_status explain(larder *cache, struct bytes key, const larder_rate *rate,
                                      const larder_limit_options *options,
                                      larder_decision *decision)
{
    if (decision != NULL)
        *decision = (larder_decision){0};
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    TRY(limit_key(key, handle_error(cache)));
    TRY(larder_limit_validate(cache, rate, options));
    return FAIL_MEMORY(handle_error(cache));
}

/* False if explain() has a failure to report. */
ALWAYS_INLINE bool prepare(struct attempt *attempt, larder *cache, struct bytes key,
                           const larder_rate *rate, const larder_limit_options *options)
{
    static const larder_limit_options defaults;
    attempt->cache = cache;
    attempt->key = key;
    attempt->rate = rate;
    attempt->options = options != NULL ? options : &defaults;
    attempt->cost = max_u64(attempt->options->cost, 1);
    if (cache == NULL || key.data == NULL || key.len - 1 >= LARDER_MAX_KEY_LEN || rate == NULL ||
        !RESERVED_IS_ZERO(rate) || !rule_make(rate, attempt->cost, &attempt->rule))
        return false;
    return options == NULL ||
           (RESERVED_IS_ZERO(options) && (unsigned)options->on_outage <= LARDER_OUTAGE_REFUSES &&
            (options->idempotency_key == NULL) == (options->idempotency_key_len == 0) &&
            options->idempotency_key_len <= LARDER_MAX_KEY_LEN);
}

/* ---- Reading the ledger --------------------------------------------------------------------- */

NOINLINE static struct entry read_slowly(struct link *link, struct name name, int64_t now,
                                         struct ledger *ledger)
{
    struct reading reading = {.buf = ledger,
                              .buf_size = LEDGER_SIZE(LEDGER_GROUPS),
                              .is_use = true,
                              .is_uncounted = true,
                              .now = now};
    return read_entry(link, &name, &reading) == LARDER_OK ? reading.entry : (struct entry){0};
}

/* False without memory. */
ALWAYS_INLINE bool read_ledger(struct attempt *attempt)
{
    struct link *link = attempt->cache->link;
    int64_t now;
    attempt->is_known = follow_enter(link, &now);
    attempt->now = now;
    const struct space *space = space_of(attempt->cache, attempt->rule);
    if (space == NULL)
        return false;
    attempt->name =
        name_make(KIND_ENTRY, (struct bytes){space->text, space->len}, space->seed, attempt->key);

    size_t len = 0;
    struct entry facts = {0};
    if (LIKELY(attempt->is_known) &&
        UNLIKELY(fast_read(&link->view.region, &attempt->name, attempt->now, attempt->ledger,
                           LEDGER_SIZE(LEDGER_GROUPS), &len,
                           (struct fast_extras){.facts = &facts}) != FAST_HIT)) {
        struct entry found = read_slowly(link, attempt->name, attempt->now, attempt->ledger);
        len = found.value.len;
        facts.expires = found.expires;
        attempt->now = region_now(&link->view.region);
    }
    attempt->len = len;
    attempt->expires = facts.expires;
    return true;
}

/* An idempotency record is published before its ledger, so one that the ledger counts is seen here.
 */
NOINLINE static bool has_idempotency_key(struct attempt copy)
{
    const struct attempt *attempt = &copy;
    const struct region *region = &attempt->cache->link->view.region;
    const larder_limit_options *options = attempt->options;
    struct idempotency idempotency;
    struct match seen;
    idempotency_name(region, &attempt->name,
                     (struct bytes){options->idempotency_key, options->idempotency_key_len},
                     &idempotency);
    while (reader_find(region, &idempotency.name, attempt->now, &seen)) {
        if (reader_intact(region, &seen))
            return true;
    }
    return false;
}

/* NULL if this request may not use one. */
ALWAYS_INLINE struct batch *batch_for(const struct attempt *attempt)
{
    if (attempt->options->batch <= 1 || attempt->options->idempotency_key != NULL)
        return NULL;
    return batch_of(attempt->cache->link->limiters, attempt->name.hash, attempt->ledger,
                    attempt->now);
}

/*
 * How many of a batch's permits the rate allows. A worker leaves the ledger's whole excess unspent,
 * since it cannot know that any other will.
 */
ALWAYS_INLINE uint64_t spendable(const struct attempt *attempt, const struct batch *batch)
{
    if (batch == NULL)
        return 0;
    return batch->held - min_u64(ledger_excess(&attempt->rule, attempt->ledger), batch->held);
}

ALWAYS_INLINE bool has_room(const struct attempt *attempt, uint64_t remaining)
{
    return remaining >= attempt->cost ||
           (attempt->options->idempotency_key != NULL && has_idempotency_key(*attempt));
}

/* ---- Deciding ------------------------------------------------------------------------------- */

ALWAYS_INLINE int64_t whole_seconds(int64_t ms)
{
    return (int64_t)(((uint64_t)ms + 999) / 1000);
}

ALWAYS_INLINE larder_status decide(const struct attempt *attempt, bool admitted, uint64_t remaining,
                                   larder_decision *decision)
{
    const struct rule *rule = &attempt->rule;
    if (decision != NULL) {
        int64_t reset = ledger_wait(rule, attempt->ledger, rule->capacity, attempt->now);
        int64_t retry =
            admitted ? 0
                     : max_i64(ledger_wait(rule, attempt->ledger, attempt->cost, attempt->now), 1);
        *decision =
            (larder_decision){admitted, LARDER_OK, rule->capacity,       remaining,
                              reset,    retry,     whole_seconds(reset), whole_seconds(retry)};
    }
    return admitted ? LARDER_OK : LARDER_RATE_LIMITED;
}

static larder_status decide_alone(const struct attempt *attempt, larder_status outage,
                                  larder_decision *decision)
{
    bool is_outage = outage != LARDER_INVALID && outage != LARDER_TOO_LARGE &&
                     outage != LARDER_NO_MEMORY && outage != LARDER_INTERRUPTED;
    larder_on_outage choice = is_outage ? attempt->options->on_outage : LARDER_OUTAGE_FAILS;
    if (decision != NULL)
        *decision = (larder_decision){choice == LARDER_OUTAGE_ADMITS,
                                      is_outage ? outage : LARDER_OK, attempt->rule.capacity};
    if (choice == LARDER_OUTAGE_FAILS)
        return outage;
    return choice == LARDER_OUTAGE_ADMITS ? LARDER_OK : LARDER_RATE_LIMITED;
}

/* The primary could not extend the entry, so the answer promises nothing beyond its expiry. */
static larder_status refuse_alone(const struct attempt *attempt, uint64_t remaining,
                                  larder_decision *decision)
{
    larder_status status = decide(attempt, false, remaining, decision);
    if (decision != NULL) {
        decision->reset_ms = max_i64(attempt->expires - attempt->now, 1);
        decision->retry_ms = min_i64(decision->retry_ms, decision->reset_ms);
        decision->reset_s = whole_seconds(decision->reset_ms);
        decision->retry_s = whole_seconds(decision->retry_ms);
    }
    return status;
}

/* `is_full` if shared memory shows a refusal. */
NOINLINE static larder_status ask_primary(struct attempt copy, struct batch *batch,
                                          uint64_t remaining, bool is_full,
                                          larder_decision *decision)
{
    struct attempt *attempt = &copy;
    const larder_limit_options *options = attempt->options;
    bool reserves = batch != NULL && attempt->ledger->count > 0 && remaining >= attempt->cost;
    struct request request = {
        .op = OP_LIMIT,
        .ns = attempt->name.ns,
        .key = attempt->key,
        .idempotency_key = {options->idempotency_key, options->idempotency_key_len},
        .condition = attempt->rule.algorithm,
        .limit = (int64_t)attempt->rule.limit,
        .ttl_ms = attempt->rule.period,
        .burst = (int64_t)attempt->rate->burst,
        .delta = (int64_t)attempt->cost,
        .batch = reserves ? (int64_t)batch_size(batch, remaining - attempt->cost) : 0,
        .version = reserves ? (int64_t)attempt->ledger->epoch : 0,
    };
    struct answer answer = {0};
    struct effect effect;
    bool is_buffered = buffered_change(attempt->cache->link, &request, &effect);
    if (is_buffered)
        answer = (struct answer){(larder_status)effect.outcome.status, effect.outcome.value};
    if (!is_buffered && attempt->deferred != NULL) {
        request.batch = request.version = 0;
        *attempt->deferred = request;
        return LARDER_OK;
    }
    larder_status status =
        is_buffered ? answer.status : exchange_call(attempt->cache->link, &request, &answer);
    if (status != LARDER_OK && status != LARDER_RATE_LIMITED)
        return is_full && status != LARDER_INTERRUPTED ? refuse_alone(attempt, remaining, decision)
                                                       : decide_alone(attempt, status, decision);

    remaining = (uint64_t)answer.value >> 1;
    if (batch != NULL && status == LARDER_OK) {
        if (answer.value & 1)
            batch_fill(batch, &attempt->rule, attempt->ledger, (uint64_t)request.batch,
                       attempt->now);
        batch_earn(batch, attempt->cost, options->batch);
        remaining += batch->held;
    }
    /* After a refusal, reading also brings a ledger back from disk, for the next to be local. */
    if (is_buffered && status == LARDER_OK) {
        attempt->ledger = &effect.decision.ledger;
        attempt->now = effect.entry.stored;
    } else if ((decision != NULL || status != LARDER_OK) && read_ledger(attempt))
        ledger_settle(&attempt->rule, attempt->ledger, attempt->len, attempt->now);
    return decide(attempt, status == LARDER_OK, remaining, decision);
}

ALWAYS_INLINE larder_status judge(const struct attempt *attempt, size_t len,
                                  larder_decision *decision)
{
    ledger_settle(&attempt->rule, attempt->ledger, len, attempt->now);
    uint64_t remaining = ledger_remaining(&attempt->rule, attempt->ledger);
    struct batch *batch = batch_for(attempt);
    uint64_t held = spendable(attempt, batch);
    bool must_extend = ledger_outlasts(&attempt->rule, attempt->ledger, attempt->expires);
    if (batch != NULL && held >= attempt->cost && LIKELY(!must_extend)) {
        batch->held -= attempt->cost;
        batch_earn(batch, attempt->cost, attempt->options->batch);
        return decide(attempt, true, remaining + held - attempt->cost, decision);
    }
    bool is_full = !has_room(attempt, remaining);
    if (is_full && LIKELY(!must_extend))
        return decide(attempt, false, remaining, decision);
    return ask_primary(*attempt, batch, remaining, is_full, decision);
}

NOINLINE static larder_status limit_shared(larder *cache, struct bytes key, const larder_rate *rate,
                                           const larder_limit_options *options,
                                           larder_decision *decision)
{
    struct loan loan;
    struct attempt attempt;
    larder_status status = shared_borrow(cache, FOR_ANYTHING, &loan);
    if (status == LARDER_OK)
        return shared_give_back(
            &loan, larder_limit(loan.handle, key.data, key.len, rate, options, decision));
    if (status == LARDER_NO_MEMORY || !prepare(&attempt, cache, key, rate, options))
        return explain(cache, key, rate, options, decision);
    return decide_alone(&attempt, status, decision);
}

FLATTEN larder_status larder_limit(larder *cache, const void *key, size_t key_len,
                                   const larder_rate *rate, const larder_limit_options *options,
                                   larder_decision *decision)
{
    struct ledger ledger;
    struct attempt attempt = {.ledger = &ledger};
    if (UNLIKELY(cache != NULL && cache->shared != NULL))
        return limit_shared(cache, (struct bytes){key, key_len}, rate, options, decision);
    if (UNLIKELY(!prepare(&attempt, cache, (struct bytes){key, key_len}, rate, options) ||
                 !read_ledger(&attempt)))
        return explain(cache, attempt.key, rate, options, decision);
    /* Most ledgers have one group, and with that as a constant no loop is left. */
    if (LIKELY(attempt.len == LEDGER_SIZE(1)))
        return judge(&attempt, LEDGER_SIZE(1), decision);
    return judge(&attempt, attempt.len, decision);
}

larder_status limit_begin(larder *cache, struct bytes key, larder_call *call,
                          struct request *request)
{
    struct ledger ledger;
    struct attempt attempt = {.ledger = &ledger, .deferred = request};
    if (!prepare(&attempt, cache, key, call->rate, call->limit_options) || !read_ledger(&attempt))
        return explain(cache, key, call->rate, call->limit_options, &call->decision);
    return judge(&attempt, attempt.len, &call->decision);
}

larder_status limit_finish(larder *cache, struct bytes key, const larder_rate *rate,
                           const larder_limit_options *options, struct answer answer,
                           larder_decision *decision)
{
    struct ledger ledger;
    struct attempt attempt = {.ledger = &ledger};
    if (!prepare(&attempt, cache, key, rate, options) || !read_ledger(&attempt))
        return explain(cache, key, rate, options, decision);
    if (answer.status != LARDER_OK && answer.status != LARDER_RATE_LIMITED)
        return decide_alone(&attempt, answer.status, decision);
    ledger_settle(&attempt.rule, &ledger, attempt.len, attempt.now);
    return decide(&attempt, answer.status == LARDER_OK, (uint64_t)answer.value >> 1, decision);
}

larder_status larder_limit_peek(larder *cache, const void *key, size_t key_len,
                                const larder_rate *rate, const larder_limit_options *options,
                                larder_decision *decision)
{
    struct ledger ledger;
    struct attempt attempt = {.ledger = &ledger};
    if (cache != NULL)
        cache = handle_of_thread(cache);
    if (!prepare(&attempt, cache, (struct bytes){key, key_len}, rate, options) ||
        !read_ledger(&attempt))
        return explain(cache, attempt.key, rate, options, decision);
    if (!attempt.is_known)
        return decide_alone(&attempt, follow_fail_retired(cache->link), decision);
    ledger_settle(&attempt.rule, &ledger, attempt.len, attempt.now);
    uint64_t remaining = ledger_remaining(&attempt.rule, attempt.ledger);
    uint64_t held = spendable(&attempt, batch_for(&attempt));
    if (held >= attempt.cost)
        remaining += held;
    return decide(&attempt, has_room(&attempt, remaining), remaining, decision);
}

larder_status larder_limit_reset(larder *cache, const void *key, size_t key_len,
                                 const larder_rate *rate)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, larder_limit_reset(cache, key, key_len, rate));
    struct attempt attempt;
    const struct space *space = NULL;
    if (!prepare(&attempt, cache, (struct bytes){key, key_len}, rate, NULL) ||
        (space = space_of(cache, attempt.rule)) == NULL)
        return explain(cache, attempt.key, rate, NULL, NULL);
    struct request request = {OP_DELETE, .ns = {space->text, space->len}, .key = attempt.key};
    return buffered_call(link_of(cache), &request, &(struct answer){0});
}
