/* The primary's side of the index. Each change that a reader can see is one store to one slot. */
#include "store/index.h"

#include "store/log.h"
#include "store/reader.h"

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

    if (!chain_find_offset(&store->region, name->hash, log_offset(store, position), &held->slot))
        held->slot = NO_SLOT;
}

uint64_t index_insert(struct store *store, uint64_t hash, uint64_t position)
{
    const struct region *region = &store->region;
    assert(store->live.records < region->shape.bucket_count * BUCKET_SLOTS);

    struct probe probe = {bucket_home(hash, region->shape.bucket_count)};
    _Atomic uint32_t *overflow = &region->overflows[probe.bucket];
    unsigned empty;
    while ((empty = bucket_match(&region->buckets[probe.bucket], 0)) == 0)
        probe_advance(&probe, region->shape.bucket_count);
    if (probe.steps > 0)
        STORE_RELEASE(*overflow,
                      overflow_with(LOAD_RELAXED(*overflow), fingerprint_of(hash), probe.steps));
    uint64_t slot = probe.bucket * BUCKET_SLOTS + (unsigned)__builtin_ctz(empty);
    mark_clear(region, slot);
    STORE_RELEASE(*slot_at(region, slot),
                  slot_make(hash, probe.steps, log_offset(store, position)));
    return slot;
}

/* Makes a home's overflow word cover just the keys that are still away. */
static void renew_overflow(const struct region *region, uint64_t home)
{
    uint32_t old = LOAD_RELAXED(region->overflows[home]);
    uint32_t fresh = 0;
    for (struct probe probe = {home}; probe_next(&probe, old, region->shape.bucket_count);) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            uint64_t word = LOAD_RELAXED(region->buckets[probe.bucket].slots[i]);
            if (slot_is_of(word, &probe))
                fresh = overflow_with(fresh, slot_fingerprint(word), probe.steps);
        }
    }
    STORE_RELEASE(region->overflows[home], fresh);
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
    uint64_t word = LOAD_RELAXED(*slot_at(&store->region, held->slot));
    swap_slot(store, held->slot, word - slot_offset(word) + log_offset(store, position));
}

void index_remove(struct store *store, const struct held *held)
{
    const struct region *region = &store->region;
    bool was_away = slot_steps(LOAD_RELAXED(*slot_at(region, held->slot))) > 0;
    swap_slot(store, held->slot, 0);
    if (was_away)
        renew_overflow(region, bucket_home(held->entry.name.hash, region->shape.bucket_count));
}

void index_note_saved(struct store *store, const struct held *held)
{
    if (!LOAD_RELAXED(store->region.header->has_saved))
        STORE_RELAXED(store->region.header->has_saved, true);
    record_in(store, held->slot)->flags |= RECORD_SAVED;
}

bool index_is_saved(const struct store *store, const struct held *held)
{
    return record_in(store, held->slot)->flags & RECORD_SAVED;
}
