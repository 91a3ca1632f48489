/*
 * An idempotency record holds a change's outcome under a 128-bit
 * hash of its counter or limiter and the caller's key. It is never evicted: it expires, or is
 * dropped as the oldest.
 */
#include "store/idempotency.h"

#include "store/commit.h"
#include "store/log.h"
#include "store/records.h"

bool idempotency_recall(struct store *store, const struct name *owner, struct bytes idempotency_key,
                        struct idempotency *idempotency, struct outcome *outcome)
{
    struct held held;
    idempotency_name(&store->region, owner, idempotency_key, idempotency);
    if (!store_find(store, &idempotency->name, &held))
        return false;
    memcpy(outcome, held.entry.value.data, sizeof *outcome);
    return true;
}

void idempotency_stage(struct store *store, const struct idempotency *idempotency,
                       const struct outcome *outcome)
{
    struct entry entry = {
        .name = idempotency->name,
        .value = {outcome, sizeof *outcome},
        .version = store_next_version(store),
        .expires = store->now + IDEMPOTENCY_LIFETIME_MS,
    };
    entry.stored = (int64_t)(entry.version >> VERSION_TIME_SHIFT);
    log_stage(store, &entry);
}

/* All have one lifetime, so those that have expired are at the front and make way first. */
void idempotency_make_room(struct store *store)
{
    if (store->idempotency_keys.len < store->idempotency_keys.capacity)
        return;
    struct queued oldest = queue_pop(&store->idempotency_keys);
    struct name name = name_by_hash(KIND_IDEMPOTENCY, oldest.hash);
    struct held held;
    if (store_find(store, &name, &held) && held.entry.version == oldest.version) {
        store_unlink(store, &held);
        store->counters.idempotency_dropped++;
    }
}
