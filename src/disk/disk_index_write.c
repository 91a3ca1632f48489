#include "disk/disk_index_write.h"

#include "base/probe.h"
#include "disk/lookup.h"

bool slots_fuller_than(const struct slots *slots, uint64_t thirty_seconds)
{
    return slots->count * 32 >= slots->context->index.bucket_count * BUCKET_SLOTS * thirty_seconds;
}

static void account(struct slots *slots, uint64_t location, int sign)
{
    if (location & LOCATION_IN_RING) {
        if (sign < 0)
            STORE_RELAXED(disk_index_frame(&slots->context->index, location)->superseded, 1);
        return;
    }
    struct segment_file *file = &slots->segments->files[location_place(location)];
    file->records += (uint64_t)sign;
    file->live += (uint64_t)sign * location_length(location);
    slots->wanted->compaction |= file->records == 0;
}

void slots_move(struct slots *slots, uint64_t slot, uint64_t location)
{
    uint64_t old = LOAD_RELAXED(*disk_index_location(&slots->context->index, slot));
    STORE_RELEASE(*disk_index_location(&slots->context->index, slot), location);
    account(slots, old, -1);
    account(slots, location, +1);
}

/* An empty slot for the hash, which the home's overflow word covers from now on. */
static uint64_t claim_slot(const struct disk_index *disk_index, uint64_t hash)
{
    struct probe probe = {bucket_home(hash, disk_index->bucket_count)};
    _Atomic uint32_t *overflow = &disk_index->overflows[probe.bucket];
    for (;; probe_advance(&probe, disk_index->bucket_count)) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            if (LOAD_RELAXED(disk_index->buckets[probe.bucket].hashes[i]) != 0)
                continue;
            if (probe.steps > 0)
                STORE_RELEASE(*overflow, overflow_with(LOAD_RELAXED(*overflow),
                                                       fingerprint_of(hash), probe.steps));
            return probe.bucket * BUCKET_SLOTS + i;
        }
    }
}

/* Makes a home's overflow word cover just the keys that are still away. */
static void renew_overflow(const struct disk_index *disk_index, uint64_t home)
{
    uint32_t old = LOAD_RELAXED(disk_index->overflows[home]);
    uint32_t fresh = 0;
    for (struct probe probe = {home}; probe_next(&probe, old, disk_index->bucket_count);) {
        for (unsigned i = 0; i < BUCKET_SLOTS && probe.bucket != home; i++) {
            uint64_t hash = LOAD_RELAXED(disk_index->buckets[probe.bucket].hashes[i]);
            if (hash != 0 && bucket_home(hash, disk_index->bucket_count) == home)
                fresh = overflow_with(fresh, fingerprint_of(hash), probe.steps);
        }
    }
    STORE_RELEASE(disk_index->overflows[home], fresh);
}

void slots_put(struct slots *slots, uint64_t hash, uint64_t location)
{
    const struct disk_index *disk_index = &slots->context->index;
    uint64_t slot;
    if (disk_index_find(disk_index, hash, &slot)) {
        slots_move(slots, slot, location);
        return;
    }
    assert(hash != 0 && slots->count < disk_index->bucket_count * BUCKET_SLOTS);

    if (slots->count == 0)
        disk_index->header->was_used = true;
    slot = claim_slot(disk_index, hash);
    STORE_RELEASE(*disk_index_location(disk_index, slot), location);
    STORE_RELEASE(*disk_index_hash(disk_index, slot), hash);
    account(slots, location, +1);
    slots->count++;
}

void slots_remove(struct slots *slots, uint64_t slot)
{
    const struct disk_index *disk_index = &slots->context->index;
    uint64_t hash = LOAD_RELAXED(*disk_index_hash(disk_index, slot));
    journal_killed(slots->journal, hash);
    STORE_RELEASE(*disk_index_hash(disk_index, slot), 0);
    PROBE("disk-index.removed");
    uint64_t home = bucket_home(hash, disk_index->bucket_count);
    if (slot / BUCKET_SLOTS != home)
        renew_overflow(disk_index, home);
    account(slots, LOAD_RELAXED(*disk_index_location(disk_index, slot)), -1);
    slots->count--;
}

void slots_supersede(struct slots *slots, uint64_t hash)
{
    uint64_t slot;
    if (slots->count == 0 || !disk_index_find(&slots->context->index, hash, &slot))
        return;
    _Atomic uint64_t *arrivals = disk_index_arrivals(&slots->context->index, hash);
    STORE_RELEASE(*arrivals, LOAD_RELAXED(*arrivals) + 1);
    slots_remove(slots, slot);
}

bool slots_find_at(const struct slots *slots, uint64_t hash, uint64_t location, uint64_t *slot)
{
    return disk_index_find(&slots->context->index, hash, slot) &&
           LOAD_RELAXED(*disk_index_location(&slots->context->index, *slot)) == location;
}

void slots_remove_dead(struct slots *slots, uint64_t slot, const struct entry *entry)
{
    struct store *store = slots->context->store;
    if (store->now >= entry->expires)
        store->counters.expirations++;
    else if (lookup_is_below_watermark(&store->region, &slots->context->index, entry))
        slots->context->counters.dropped++;
    if (store->kill_count.version != 0)
        kill_count_note(store, entry, true);
    slots_remove(slots, slot);
}
