/* The primary's side of the index. Each change that a reader can see is one store to one slot. */
#include "store/store.h"

void index_hold(const struct store *store, uint64_t slot, struct held *held)
{
    uint64_t offset = slot_offset(LOAD_RELAXED(*slot_at(&store->region, slot)));
    held->slot = slot;
    held->size = entry_decode(store->region.arena + offset, &held->entry);
}

bool index_find(const struct store *store, const struct name *name, struct held *held)
{
    struct chain chain = chain_begin(&store->region, name->hash);
    uint64_t slot;
    while (chain_next(&store->region, &chain, &slot)) {
        index_hold(store, slot, held);
        if (name_matches(&store->region, name, &held->entry.name)) {
            held->entry.name.hash = name->hash;
            return true;
        }
    }
    return false;
}

void index_trace(const struct store *store, uint64_t position, struct held *held)
{
    struct name *name = &held->entry.name;
    *name = name_of(&store->region, name->kind, name->ns, name->key);

    uint64_t word = slot_make(name->hash, log_offset(store, position));
    struct chain chain = chain_begin(&store->region, name->hash);
    while (chain_next(&store->region, &chain, &held->slot)) {
        if (LOAD_RELAXED(*slot_at(&store->region, held->slot)) == word)
            return;
    }
    held->slot = NO_SLOT;
}

/* A count that has reached the top stays there: too high costs a probe, too low would hide a key.
 */
static void count_overflow(const struct region *region, uint64_t bucket, int change)
{
    uint16_t count = LOAD_RELAXED(region->overflows[bucket]);
    if (count != UINT16_MAX)
        STORE_RELEASE(region->overflows[bucket], (uint16_t)(count + change));
}

void index_insert(struct store *store, uint64_t hash, uint64_t position)
{
    const struct region *region = &store->region;
    assert(store->live.records < region->shape.bucket_count * BUCKET_SLOTS);

    uint64_t bucket = bucket_home(hash, region->shape.bucket_count);
    unsigned empty;
    while ((empty = bucket_match(&region->buckets[bucket], 0)) == 0) {
        count_overflow(region, bucket, +1);
        bucket = bucket_next(bucket, region->shape.bucket_count);
    }
    uint64_t slot = bucket * BUCKET_SLOTS + (unsigned)__builtin_ctz(empty);
    mark_clear(region, slot);
    STORE_RELEASE(*slot_at(region, slot), slot_make(hash, log_offset(store, position)));
}

static void swap_slot(struct store *store, uint64_t slot, uint64_t word)
{
    uint64_t old = LOAD_RELAXED(*slot_at(&store->region, slot));
    STORE_RELEASE(*slot_at(&store->region, slot), word);
    atomic_signal_fence(memory_order_seq_cst);
    PROBE("index.swapped");
    ((struct record *)(store->region.arena + slot_offset(old)))->flags |= RECORD_UNLINKED;
}

void index_repoint(struct store *store, const struct held *held, uint64_t position)
{
    swap_slot(store, held->slot, slot_make(held->entry.name.hash, log_offset(store, position)));
}

void index_remove(struct store *store, const struct held *held)
{
    uint64_t count = store->region.shape.bucket_count;
    swap_slot(store, held->slot, 0);
    for (uint64_t bucket = bucket_home(held->entry.name.hash, count);
         bucket != held->slot / BUCKET_SLOTS; bucket = bucket_next(bucket, count))
        count_overflow(&store->region, bucket, -1);
}
