#include "store/records.h"

#include "store/accounts.h"
#include "store/index.h"
#include "store/liveness.h"
#include "store/parts.h"

void store_unlink(struct store *store, const struct held *held)
{
    account_removal(store, held);
    parts_release(store, &held->entry, NULL);
}

bool store_is_dead(const struct store *store, const struct entry *entry)
{
    if (store_horizon(store) >= entry->expires)
        return true;
    struct stamp_range range = {
        .after = LOAD_RELAXED(store->region.header->swept),
        .upto = LOAD_RELAXED(store->region.header->last_kill),
    };
    return entry->name.kind == KIND_ENTRY &&
           !liveness_is_clear(&store->region, entry, range.after) &&
           liveness_killed(&store->region, entry, &range);
}

bool store_find(struct store *store, const struct name *name, struct held *held)
{
    if (!index_find(store, name, held))
        return false;
    if (store->now < held->entry.expires && !store_is_dead(store, &held->entry))
        return true;
    store_unlink(store, held);
    return false;
}
