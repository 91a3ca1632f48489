/* A rate limiter's decision. */
#include "store/store.h"

static void read_ledger(const struct store *store, const struct rule *rule,
                        const struct held *current, struct ledger *ledger)
{
    struct bytes value = current != NULL ? current->entry.value : (struct bytes){0};
    if (value.len > LEDGER_SIZE(LEDGER_GROUPS))
        value.len = 0;
    bytes_copy(ledger, value);
    ledger_settle(rule, ledger, value.len, store->now);
}

larder_status admissions_decide(struct store *store, const struct admission *admission,
                                const struct held *current)
{
    const struct rule *rule = &admission->rule;
    bool keyed = admission->idempotency_key.len > 0;
    struct receipt receipt;
    struct outcome outcome;
    if (keyed &&
        receipts_recall(store, &admission->name, admission->idempotency_key, &receipt, &outcome))
        return store_commit(store, (larder_status)outcome.status, outcome.value);

    struct ledger ledger;
    read_ledger(store, rule, current, &ledger);
    uint64_t remaining = ledger_remaining(rule, &ledger);
    if (remaining < admission->cost)
        return store_commit(store, LARDER_RATE_LIMITED, (int64_t)(remaining << 1));
    remaining -= admission->cost;

    struct entry fresh = {
        .name = admission->name, .version = store_next_version(store), .stored = store->now};
    if (ledger.count == 0)
        ledger.epoch = fresh.version;
    bool reserves = !keyed && admission->batch > 0 && admission->epoch == ledger.epoch &&
                    admission->batch <= remaining / BATCH_SHARE;
    uint64_t batch = reserves ? admission->batch : 0;
    ledger_charge(rule, &ledger, admission->cost, batch, store->now);
    fresh.value = (struct bytes){&ledger, LEDGER_SIZE(ledger.count)};
    fresh.expires = store->now + ledger_wait(rule, &ledger, rule->capacity, store->now);
    if (entry_size_at_most(&fresh) > store->region.shape.record_limit)
        return store_commit(store, LARDER_TOO_LARGE, 0);

    outcome = (struct outcome){.value = (int64_t)((remaining - batch) << 1 | reserves)};
    if (keyed)
        receipts_make_room(store);
    entries_make_room(store, &fresh, current, keyed);
    /* The receipt first: a worker that sees the ledger full must also see who filled it. */
    if (keyed)
        receipts_stage(store, &receipt, &outcome);
    log_stage(store, &fresh);
    store->counters.writes++;
    return store_commit(store, LARDER_OK, outcome.value);
}
