/*
 * A rate limiter's arithmetic, which the primary and the workers both run.
 *
 * A *ledger* is the value of the limiter's entry: the permits in use, in groups, oldest first.
 *
 *   fixed     One group. It comes free a period after its time, which is the window's beginning.
 *   sliding   Each group comes free a period after its time. With a limit over 16, permits that are
 *             taken within 1/16 of a period share a group, which has the time of the last of them.
 *   GCRA      The first group is a leaky bucket. A permit adds `period` to its level, and each
 *             millisecond drains `limit`, so no fraction is ever rounded. The others are batches.
 *
 * Guarantee: batches never admit too many.
 *
 * Why: a batch takes room from the moment it is reserved, but is dated to the end of its *hold*,
 * the last moment at which a worker may spend it. A permit that is spent earlier than its date
 * would have come free earlier too, so the ledger can only overstate what is in use.
 *
 * A ledger does not record the rate: each caller reads it by its own. Under a lowered rate it can
 * hold more than the capacity (ledger_excess), and need longer than its entry has
 * (ledger_outlasts).
 */
#ifndef STORE_LEDGER_H
#define STORE_LEDGER_H

#include <larder/limit.h>

#include "base/error.h"

#define LEDGER_GROUPS 20
#define MOST_LEVEL (UINT64_C(1) << 58)

/* No group is dated further ahead than two holds. A ledger that claims to be is not believed. */
#define MOST_HOLD_MS 100
#define MOST_AHEAD_MS 1000

/* The primary gives a batch at most one part in this many of what remains. */
#define BATCH_SHARE 8

struct rule {
    larder_algorithm algorithm;
    int64_t period;
    uint64_t limit;
    uint64_t capacity; /* the burst, or the limit */
};

struct ledger {
    uint64_t epoch; /* the version of the first entry since nothing was in use */
    int64_t opened; /* when the newest group began */
    struct permits {
        int64_t time;
        uint64_t amount;
    } groups[LEDGER_GROUPS];
    size_t count; /* not stored: it follows from the value's length */
};

#define LEDGER_SIZE(count) (offsetof(struct ledger, groups) + (count) * sizeof(struct permits))

larder_status rule_explain(const larder_rate *rate, uint64_t cost, struct error *error);

/* False if the rate is malformed or could never admit that cost; rule_explain() says which. */
ALWAYS_INLINE bool rule_make(const larder_rate *rate, uint64_t cost, struct rule *rule)
{
    *rule = (struct rule){rate->algorithm, rate->period_ms, rate->limit,
                          rate->burst != 0 ? rate->burst : rate->limit};
    if (rule->limit - 1 >= LARDER_MAX_PERMITS || cost - 1 >= rule->capacity ||
        (uint64_t)rule->period - 1 >= (uint64_t)LARDER_MAX_DURATION_MS)
        return false;
    if (rule->algorithm != LARDER_GCRA)
        return (unsigned)rule->algorithm < LARDER_GCRA && rate->burst == 0;
    uint64_t level;
    return rule->capacity <= LARDER_MAX_PERMITS &&
           !__builtin_mul_overflow(rule->capacity, (uint64_t)rule->period, &level) &&
           level <= MOST_LEVEL &&
           (rule->capacity <= rule->limit || level / rule->limit <= LARDER_MAX_DURATION_MS);
}

/*
 * How long a worker may spend a batch for: a small part of the time in which everything comes back,
 * since the batch takes room meanwhile. One of a fixed window lasts as long as the window.
 */
static inline int64_t rule_hold(const struct rule *rule)
{
    uint64_t refill = (uint64_t)rule->period;
    if (rule->algorithm == LARDER_GCRA)
        refill = refill * rule->capacity / rule->limit;
    return max_i64(min_i64((int64_t)refill / 32, MOST_HOLD_MS), 1);
}

/* ---- The bucket ----------------------------------------------------------------------------- */

/* One that was filled under a larger burst is no more than full, or its wait would have no bound.
 */
ALWAYS_INLINE void bucket_spill(const struct rule *rule, struct permits *bucket)
{
    bucket->amount = min_u64(bucket->amount, rule->capacity * (uint64_t)rule->period);
}

ALWAYS_INLINE void bucket_drain(const struct rule *rule, struct permits *bucket, int64_t until)
{
    uint64_t drained;
    if (until <= bucket->time)
        return;
    if (__builtin_mul_overflow((uint64_t)(until - bucket->time), rule->limit, &drained))
        drained = UINT64_MAX;
    *bucket = (struct permits){until, bucket->amount - min_u64(bucket->amount, drained)};
}

ALWAYS_INLINE void bucket_pour(const struct rule *rule, struct permits *bucket,
                               const struct permits *batch)
{
    bucket_drain(rule, bucket, batch->time);
    bucket->amount += batch->amount * (uint64_t)rule->period;
    bucket_spill(rule, bucket);
}

/* ---- Reading a ledger ----------------------------------------------------------------------- */

/* Anyone can store anything under a limiter's key, and none of it may overflow or lock them out. */
ALWAYS_INLINE bool ledger_is_sound(const struct rule *rule, const struct ledger *ledger,
                                   int64_t now)
{
    uint64_t latest = (uint64_t)(now + MOST_AHEAD_MS);
    if (rule->algorithm == LARDER_FIXED_WINDOW && ledger->count > 1)
        return false;
    for (size_t i = ledger->count; i-- > 0; latest = (uint64_t)ledger->groups[i].time) {
        uint64_t level = ledger->groups[i].amount;
        if ((uint64_t)ledger->groups[i].time > latest ||
            (rule->algorithm == LARDER_GCRA && i > 0 &&
             __builtin_mul_overflow(level, (uint64_t)rule->period, &level)) ||
            level > MOST_LEVEL)
            return false;
    }
    return true;
}

/* Takes the `len` bytes that were copied into *ledger, and brings them up to `now`. */
ALWAYS_INLINE void ledger_settle(const struct rule *rule, struct ledger *ledger, size_t len,
                                 int64_t now)
{
    struct permits *groups = ledger->groups;
    ledger->count = (len - LEDGER_SIZE(0)) / sizeof *groups;
    if (ledger->count > LEDGER_GROUPS || len != LEDGER_SIZE(ledger->count) ||
        !ledger_is_sound(rule, ledger, now))
        ledger->count = 0;
    if (ledger->count == 0)
        return;

    size_t first = rule->algorithm == LARDER_GCRA;
    size_t gone = first;
    if (rule->algorithm == LARDER_GCRA) {
        bucket_spill(rule, &groups[0]);
        while (gone < ledger->count && groups[gone].time <= now)
            bucket_pour(rule, &groups[0], &groups[gone++]);
        bucket_drain(rule, &groups[0], now);
    } else {
        while (gone < ledger->count && groups[gone].time + rule->period <= now)
            gone++;
    }
    if (UNLIKELY(gone > first)) {
        memmove(groups + first, groups + gone, (ledger->count - gone) * sizeof *groups);
        ledger->count -= gone - first;
    }
}

ALWAYS_INLINE uint64_t ledger_sum(const struct ledger *ledger, size_t first)
{
    uint64_t sum = 0;
    for (size_t i = first; i < ledger->count; i++)
        sum += ledger->groups[i].amount;
    return sum;
}

/* How many permits the groups may hold, other than GCRA's bucket. */
ALWAYS_INLINE uint64_t ledger_room(const struct rule *rule, const struct ledger *ledger)
{
    uint64_t period = (uint64_t)rule->period;
    if (rule->algorithm != LARDER_GCRA || ledger->count == 0)
        return rule->capacity;
    uint64_t room = rule->capacity * period - ledger->groups[0].amount;
    /* A flood is spared the division. */
    /* NOLINTNEXTLINE(clang-analyzer-core.DivideZero): rule_make() refuses a period of 0 */
    return room < period ? 0 : room / period;
}

ALWAYS_INLINE uint64_t ledger_remaining(const struct rule *rule, const struct ledger *ledger)
{
    uint64_t room = ledger_room(rule, ledger);
    return room - min_u64(ledger_sum(ledger, rule->algorithm == LARDER_GCRA), room);
}

/* How many permits are in use or reserved beyond the capacity. */
ALWAYS_INLINE uint64_t ledger_excess(const struct rule *rule, const struct ledger *ledger)
{
    uint64_t sum = ledger_sum(ledger, rule->algorithm == LARDER_GCRA);
    return sum - min_u64(ledger_room(rule, ledger), sum);
}

/* Whether permits would still be in use at `expires`. Only GCRA's times depend on the limit. */
ALWAYS_INLINE bool ledger_outlasts(const struct rule *rule, const struct ledger *ledger,
                                   int64_t expires)
{
    if (rule->algorithm != LARDER_GCRA || ledger->count == 0)
        return false;
    struct permits bucket = ledger->groups[0];
    for (size_t i = 1; i < ledger->count; i++)
        bucket_pour(rule, &bucket, &ledger->groups[i]);
    bucket_drain(rule, &bucket, expires);
    return bucket.amount > 0;
}

ALWAYS_INLINE int64_t bucket_room_at(const struct rule *rule, const struct ledger *ledger,
                                     uint64_t allowed)
{
    struct permits bucket = ledger->groups[0];
    uint64_t held = ledger_sum(ledger, 1);
    for (size_t next = 1;; next++) {
        if (held <= allowed) {
            uint64_t room = (allowed - held) * (uint64_t)rule->period;
            uint64_t excess = bucket.amount - min_u64(bucket.amount, room);
            int64_t at = bucket.time + (int64_t)((excess + rule->limit - 1) / rule->limit);
            if (next == ledger->count || at <= ledger->groups[next].time)
                return at;
        }
        held -= ledger->groups[next].amount;
        bucket_pour(rule, &bucket, &ledger->groups[next]);
    }
}

/* How long until `cost` permits remain. */
ALWAYS_INLINE int64_t ledger_wait(const struct rule *rule, const struct ledger *ledger,
                                  uint64_t cost, int64_t now)
{
    uint64_t allowed = rule->capacity - cost;
    if (ledger->count == 0)
        return 0;
    if (rule->algorithm == LARDER_GCRA)
        return bucket_room_at(rule, ledger, allowed) - now;
    uint64_t kept = 0;
    for (size_t i = ledger->count; i-- > 0;) {
        kept += ledger->groups[i].amount;
        if (kept > allowed)
            return ledger->groups[i].time + rule->period - now;
    }
    return 0;
}

/* ---- Deciding ------------------------------------------------------------------------------- */

/* What a request asks of a limiter. */
struct claim {
    uint64_t cost;  /* 0 for a request that was admitted before */
    uint64_t batch; /* more permits, if the ledger can spare them and has `epoch` */
    uint64_t epoch;
    uint64_t new_epoch; /* for a ledger that begins with this request */
};

struct ledger_decision {
    larder_status status; /* LARDER_OK or LARDER_RATE_LIMITED */
    uint64_t remaining;
    bool gives_batch;
    /* If this is set, the entry has to be replaced by the rest before the answer is given. */
    bool must_write;
    int64_t expires;
    struct ledger ledger; /* the value is its first LEDGER_SIZE(ledger.count) bytes */
};

/*
 * Decides on a limiter whose live entry has the value `stored` and the expiry `expires`; `stored`
 * is empty if there is none. It reads and changes nothing but its arguments.
 */
void ledger_decide(const struct rule *rule, struct bytes stored, int64_t expires,
                   const struct claim *claim, int64_t now, struct ledger_decision *decision);

#endif
