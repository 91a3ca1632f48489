/* Applies a rate limiter's decision, which ledger_decide() makes, to the store. */
#include "store/store.h"

larder_status admissions_decide(struct store *store, const struct admission *admission,
                                const struct held *current)
{
    const struct rule *rule = &admission->rule;
    bool keyed = admission->idempotency_key.len > 0;
    struct receipt receipt;
    struct outcome outcome;
    bool is_replay = keyed && receipts_recall(store, &admission->name, admission->idempotency_key,
                                              &receipt, &outcome);

    struct entry fresh = {
        .name = admission->name, .version = store_next_version(store), .stored = store->now};
    struct claim claim = {is_replay ? 0 : admission->cost, keyed ? 0 : admission->batch,
                          admission->epoch, fresh.version};
    struct ledger_decision decision;
    ledger_decide(rule, current != NULL ? current->entry.value : (struct bytes){0},
                  current != NULL ? current->entry.expires : 0, &claim, store->now, &decision);
    /* A replay repeats its first answer, unless the limit has been lowered below that. */
    if (!is_replay || (uint64_t)outcome.value >> 1 >= rule->capacity)
        outcome =
            (struct outcome){.value = (int64_t)(decision.remaining << 1 | decision.gives_batch)};
    if (!decision.must_write)
        return store_commit(store, decision.status, outcome.value);

    fresh.value = (struct bytes){&decision.ledger, LEDGER_SIZE(decision.ledger.count)};
    fresh.expires = decision.expires;
    if (entry_size_at_most(&fresh) > store->region.shape.record_limit)
        return store_commit(store, LARDER_TOO_LARGE, 0);

    bool with_receipt = keyed && !is_replay && decision.status == LARDER_OK;
    if (with_receipt)
        receipts_make_room(store);
    TRY(entries_make_room(store, &fresh, current, with_receipt));
    /* The receipt first: a worker that sees the ledger full must also see who filled it. */
    if (with_receipt)
        receipts_stage(store, &receipt, &outcome);
    log_stage(store, &fresh);
    store->counters.writes++;
    return store_commit(store, decision.status, outcome.value);
}
