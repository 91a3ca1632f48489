/*
 * Idempotency keys. A receipt is a record that holds a change's outcome under a 128-bit hash of
 * its counter or limiter and the caller's key. It is never evicted: it expires, or is dropped as
 * the oldest.
 */
#include "store/store.h"

bool receipts_recall(struct store *store, const struct name *owner, struct bytes idempotency_key,
                     struct receipt *receipt, struct outcome *outcome)
{
    struct held held;
    receipt_name(&store->region, owner, idempotency_key, receipt);
    if (!store_find(store, &receipt->name, &held))
        return false;
    memcpy(outcome, held.entry.value.data, sizeof *outcome);
    return true;
}

void receipts_stage(struct store *store, const struct receipt *receipt,
                    const struct outcome *outcome)
{
    struct entry entry = {
        .name = receipt->name,
        .value = {outcome, sizeof *outcome},
        .version = store_next_version(store),
        .expires = store->now + RECEIPT_LIFETIME_MS,
    };
    entry.stored = (int64_t)(entry.version >> VERSION_TIME_SHIFT);
    log_stage(store, &entry);
}

/* All have one lifetime, so those that have expired are at the front and make way first. */
void receipts_make_room(struct store *store)
{
    if (store->receipts.len < store->receipts.capacity)
        return;
    struct queued oldest = queue_pop(&store->receipts);
    struct name name = name_by_hash(KIND_RECEIPT, oldest.hash);
    struct held held;
    if (store_find(store, &name, &held) && held.entry.version == oldest.version) {
        store_unlink(store, &held);
        store->counters.receipts_dropped++;
    }
}
