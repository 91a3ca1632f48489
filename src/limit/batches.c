/*
 * Permits that a worker has reserved.
 *
 * Guarantee: of a worker's permits, those that lapse unspent are at most one for every BATCH_SHARE
 * that it has admitted.
 *
 * Why: a batch is never larger than that share of the worker's credit, which admissions raise and
 * lapses lower. So a quiet key gets no batch at all, and a busy one's grow gradually. Credit stops
 * at one full batch, which is all that a span can waste beyond its share of its own admissions.
 */
#include "limit/limiters.h"

static void lapse(struct batch *batch)
{
    batch->credit -= min_u64(batch->credit, batch->held * BATCH_SHARE);
    batch->held = 0;
}

/* With one place each, a key could keep another from batching for as long as its window lasts. */
static struct batch *place_of(struct limiters *limiters, uint64_t hash, int64_t now)
{
    struct batch *vacant = NULL;
    for (uint64_t step = 0; step < BATCH_PLACES; step++) {
        struct batch *batch = &limiters->batches[(hash + step) % BATCHES];
        if (batch->hash == hash)
            return batch;
        if ((batch->held == 0 || now >= batch->until) &&
            (vacant == NULL || batch->credit < vacant->credit))
            vacant = batch;
    }
    if (vacant != NULL)
        *vacant = (struct batch){.hash = hash};
    return vacant;
}

struct batch *batch_of(struct limiters *limiters, uint64_t hash, const struct ledger *ledger,
                       int64_t now)
{
    /* Parent and child would both spend them. */
    if (UNLIKELY(limiters->fork_epoch != fork_epoch)) {
        memset(limiters->batches, 0, sizeof limiters->batches);
        limiters->fork_epoch = fork_epoch;
    }
    struct batch *batch = place_of(limiters, hash, now);
    if (batch == NULL)
        return NULL;
    if (ledger->count == 0 || ledger->epoch != batch->epoch || now >= batch->until)
        lapse(batch);
    return batch;
}

/* Half of the share that the primary allows, since other workers may get there first. */
uint64_t batch_size(const struct batch *batch, uint64_t remaining)
{
    uint64_t earned = batch->credit / BATCH_SHARE;
    return min_u64(earned - min_u64(earned, batch->held), remaining / BATCH_SHARE / 2);
}

void batch_fill(struct batch *batch, const struct rule *rule, const struct ledger *ledger,
                uint64_t permits, int64_t now)
{
    bool is_fixed = rule->algorithm == LARDER_FIXED_WINDOW;
    /* What is left of the last batch is dated too early to be spent with this one. */
    if (!is_fixed)
        lapse(batch);
    batch->epoch = ledger->epoch;
    batch->held += permits;
    batch->until = is_fixed ? ledger->groups[0].time + rule->period : now + rule_hold(rule);
}
