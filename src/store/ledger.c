#include "store/ledger.h"

#include <inttypes.h>

#define SLIDING_STEPS 16

larder_status rule_explain(const larder_rate *rate, uint64_t cost, struct error *error)
{
    struct rule rule;
    if ((unsigned)rate->algorithm > LARDER_GCRA)
        return FAIL(error, LARDER_INVALID, "the algorithm is %u, which means nothing",
                    (unsigned)rate->algorithm);
    if (rate->limit - 1 >= LARDER_MAX_PERMITS)
        return FAIL(error, rate->limit == 0 ? LARDER_INVALID : LARDER_TOO_LARGE,
                    "the limit is %" PRIu64 "; it must be 1 to %" PRIu64, rate->limit,
                    LARDER_MAX_PERMITS);
    if (rate->period_ms < 1 || rate->period_ms > LARDER_MAX_DURATION_MS)
        return FAIL(error, rate->period_ms < 1 ? LARDER_INVALID : LARDER_TOO_LARGE,
                    "the period is %" PRId64 " ms; it must be 1 ms to 365 days", rate->period_ms);
    if (rate->algorithm != LARDER_GCRA && rate->burst != 0)
        return FAIL(error, LARDER_INVALID, "only GCRA has a burst");
    if (!rule_make(rate, 1, &rule))
        return FAIL(error, LARDER_TOO_LARGE,
                    "a burst of %" PRIu64 " is too large: it must come back within 365 days, and "
                    "times the period in ms be at most 2^58",
                    rule.capacity);
    return FAIL(error, LARDER_INVALID,
                "a cost of %" PRIu64 " could never be admitted: the %s is %" PRIu64, cost,
                rate->burst != 0 ? "burst" : "limit", rule.capacity);
}

/* On a grid, so that the batches of one hold share a group. */
static int64_t end_of_hold(const struct rule *rule, int64_t now)
{
    int64_t hold = rule_hold(rule);
    return (now + 2 * hold - 1) / hold * hold;
}

/* Joining a group can only date permits later, which is the safe way to be wrong. */
static void enter(struct ledger *ledger, struct permits permits, bool joins, int64_t now)
{
    if (!joins && ledger->count < LEDGER_GROUPS) {
        ledger->groups[ledger->count++] = permits;
        ledger->opened = now;
        return;
    }
    struct permits *newest = &ledger->groups[ledger->count - 1];
    newest->time = max_i64(newest->time, permits.time);
    newest->amount += permits.amount;
}

/* Enters `cost` permits that are spent now, and `batch` more that a worker will hold. */
static void charge(const struct rule *rule, struct ledger *ledger, uint64_t cost, uint64_t batch,
                   int64_t now)
{
    int64_t date = batch > 0 ? end_of_hold(rule, now) : now;
    if (ledger->count == 0)
        enter(ledger, (struct permits){now, 0}, false, now);
    bool is_covered = ledger->groups[ledger->count - 1].time >= date;

    if (rule->algorithm == LARDER_FIXED_WINDOW) {
        ledger->groups[0].amount += cost + batch;
    } else if (rule->algorithm == LARDER_SLIDING_WINDOW) {
        int64_t step = (rule->period + SLIDING_STEPS - 1) / SLIDING_STEPS;
        bool is_open = rule->limit > SLIDING_STEPS && ledger->opened > now - step;
        enter(ledger, (struct permits){date, cost + batch}, is_covered || is_open, now);
    } else {
        bucket_pour(rule, &ledger->groups[0], &(struct permits){now, cost});
        if (batch > 0)
            enter(ledger, (struct permits){date, batch}, is_covered && ledger->count > 1, now);
    }
}

void ledger_decide(const struct rule *rule, struct bytes stored, int64_t expires,
                   const struct claim *claim, int64_t now, struct ledger_decision *decision)
{
    struct ledger *ledger = &decision->ledger;
    if (stored.len > LEDGER_SIZE(LEDGER_GROUPS))
        stored.len = 0;
    bytes_copy(ledger, stored);
    ledger_settle(rule, ledger, stored.len, now);
    decision->remaining = ledger_remaining(rule, ledger);
    decision->status = decision->remaining >= claim->cost ? LARDER_OK : LARDER_RATE_LIMITED;
    decision->gives_batch = false;

    bool charges = decision->status == LARDER_OK && claim->cost > 0;
    if (charges) {
        decision->remaining -= claim->cost;
        if (ledger->count == 0)
            ledger->epoch = claim->new_epoch;
        decision->gives_batch = claim->batch > 0 && claim->epoch == ledger->epoch &&
                                claim->batch <= decision->remaining / BATCH_SHARE;
        uint64_t batch = decision->gives_batch ? claim->batch : 0;
        decision->remaining -= batch;
        charge(rule, ledger, claim->cost, batch, now);
    }
    decision->must_write = charges || ledger_outlasts(rule, ledger, expires);
    decision->expires =
        decision->must_write ? now + ledger_wait(rule, ledger, rule->capacity, now) : expires;

    /* Only the expiry moves: settled under a smaller burst, the ledger forgets what was used. */
    if (decision->must_write && !charges) {
        bytes_copy(ledger, stored);
        ledger->count = (stored.len - LEDGER_SIZE(0)) / sizeof *ledger->groups;
    }
}
