/* The primary's side of the index. Each change that a reader can see is one store to one slot. */
#include "store/store.h"

static struct record *record_in(const struct store *store, uint64_t slot)
{
    return (void *)(store->region.arena +
                    slot_offset(LOAD_RELAXED(*slot_at(&store->region, slot))));
}

void index_hold(const struct store *store, uint64_t slot, struct held *held)
{
    held->slot = slot;
    held->size = entry_decode((const uint8_t *)record_in(store, slot), &held->entry);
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

uint64_t index_insert(struct store *store, uint64_t hash, uint64_t position)
{
    const struct region *region = &store->region;
    assert(store->live.records < region->shape.bucket_count * BUCKET_SLOTS);

    uint64_t bucket = bucket_home(hash, region->shape.bucket_count);
    unsigned empty;
    while ((empty = bucket_match(&region->buckets[bucket], 0)) == 0)
        bucket = bucket_next(bucket, region->shape.bucket_count);
    overflows_count(region->overflows, region->shape.bucket_count, hash, bucket, +1);
    uint64_t slot = bucket * BUCKET_SLOTS + (unsigned)__builtin_ctz(empty);
    mark_clear(region, slot);
    STORE_RELEASE(*slot_at(region, slot), slot_make(hash, log_offset(store, position)));
    return slot;
}

static void swap_slot(struct store *store, uint64_t slot, uint64_t word)
{
    struct record *old = record_in(store, slot);
    STORE_RELEASE(*slot_at(&store->region, slot), word);
    atomic_signal_fence(memory_order_seq_cst);
    PROBE("index.swapped");
    old->flags |= RECORD_UNLINKED;
}

void index_repoint(struct store *store, const struct held *held, uint64_t position)
{
    swap_slot(store, held->slot, slot_make(held->entry.name.hash, log_offset(store, position)));
}

void index_remove(struct store *store, const struct held *held)
{
    swap_slot(store, held->slot, 0);
    overflows_count(store->region.overflows, store->region.shape.bucket_count,
                    held->entry.name.hash, held->slot / BUCKET_SLOTS, -1);
}

void index_note_saved(struct store *store, const struct held *held)
{
    record_in(store, held->slot)->flags |= RECORD_SAVED;
}

bool index_is_saved(const struct store *store, const struct held *held)
{
    return record_in(store, held->slot)->flags & RECORD_SAVED;
}
