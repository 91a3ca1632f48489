/* Keeping the counts, the budget and the lower tier in step with what is in the index. */
#ifndef STORE_ACCOUNTS_H
#define STORE_ACCOUNTS_H

#include "store/index.h"
#include "store/store.h"

static inline void account_arrival(struct store *store, const struct held *held)
{
    struct usage *kind = &store->kinds[held->entry.name.kind];
    store->live.records++;
    store->live.bytes += held->size;
    kind->records++;
    kind->bytes += held->size;
    if (store_is_dict(store) && held->entry.name.kind == KIND_ENTRY)
        budget_note_arrival(store, held->size);
}

static inline void account_departure(struct store *store, const struct held *held)
{
    struct usage *kind = &store->kinds[held->entry.name.kind];
    store->live.records--;
    store->live.bytes -= held->size;
    kind->records--;
    kind->bytes -= held->size;
    if (held->entry.name.kind != KIND_ENTRY)
        return;
    if (store_is_dict(store))
        budget_note_departure(store, &held->entry, held->size);
    if (store->now >= held->entry.expires)
        store->counters.expirations++;
    if (store->kill_count.version != 0)
        kill_count_note(store, &held->entry, false);
    if (store->tier != NULL && index_is_saved(store, held))
        store->tier->unsave(store->tier->arg, held->entry.name.hash);
}

/* Takes one record out of the index, and leaves any parts that it names. */
static inline void account_removal(struct store *store, const struct held *held)
{
    if (store_has_queues(store) && held->entry.name.kind == KIND_ENTRY)
        s3fifo_remove(&store->s3fifo, held->slot);
    account_departure(store, held);
    index_remove(store, held);
}

#endif
