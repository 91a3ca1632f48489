/* The primary's side of the disk tier's index. */
#include "cold/tier.h"

bool slots_fuller_than(const struct cold *cold, uint64_t thirty_seconds)
{
    return cold->count * 32 >= cold->annex.bucket_count * BUCKET_SLOTS * thirty_seconds;
}

static void account(struct cold *cold, uint64_t location, int sign)
{
    if (location & LOCATION_IN_RING) {
        if (sign < 0)
            STORE_RELAXED(annex_frame(&cold->annex, location)->superseded, 1);
        return;
    }
    struct segment_file *file = &cold->files[location_place(location)];
    file->records += (uint64_t)sign;
    file->live += (uint64_t)sign * location_length(location);
    cold->scan.due |= file->records == 0;
}

void slots_move(struct cold *cold, uint64_t slot, uint64_t location)
{
    uint64_t old = LOAD_RELAXED(*annex_location(&cold->annex, slot));
    STORE_RELEASE(*annex_location(&cold->annex, slot), location);
    account(cold, old, -1);
    account(cold, location, +1);
}

/* An empty slot for the hash, which the home's overflow word covers from now on. */
static uint64_t claim_slot(const struct annex *annex, uint64_t hash)
{
    struct probe probe = {bucket_home(hash, annex->bucket_count)};
    _Atomic uint32_t *overflow = &annex->overflows[probe.bucket];
    for (;; probe_advance(&probe, annex->bucket_count)) {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            if (LOAD_RELAXED(annex->buckets[probe.bucket].hashes[i]) != 0)
                continue;
            if (probe.steps > 0)
                STORE_RELEASE(*overflow, overflow_with(LOAD_RELAXED(*overflow),
                                                       fingerprint_of(hash), probe.steps));
            return probe.bucket * BUCKET_SLOTS + i;
        }
    }
}

/* Makes a home's overflow word cover just the keys that are still away. */
static void renew_overflow(const struct annex *annex, uint64_t home)
{
    uint32_t old = LOAD_RELAXED(annex->overflows[home]);
    uint32_t fresh = 0;
    for (struct probe probe = {home}; probe_next(&probe, old, annex->bucket_count);) {
        for (unsigned i = 0; i < BUCKET_SLOTS && probe.bucket != home; i++) {
            uint64_t hash = LOAD_RELAXED(annex->buckets[probe.bucket].hashes[i]);
            if (hash != 0 && bucket_home(hash, annex->bucket_count) == home)
                fresh = overflow_with(fresh, fingerprint_of(hash), probe.steps);
        }
    }
    STORE_RELEASE(annex->overflows[home], fresh);
}

void slots_put(struct cold *cold, uint64_t hash, uint64_t location)
{
    const struct annex *annex = &cold->annex;
    uint64_t slot;
    if (annex_find(annex, hash, &slot)) {
        slots_move(cold, slot, location);
        return;
    }
    assert(hash != 0 && cold->count < annex->bucket_count * BUCKET_SLOTS);

    if (cold->count == 0)
        annex->header->was_used = true;
    slot = claim_slot(annex, hash);
    STORE_RELEASE(*annex_location(annex, slot), location);
    STORE_RELEASE(*annex_hash(annex, slot), hash);
    account(cold, location, +1);
    cold->count++;
}

void slots_remove(struct cold *cold, uint64_t slot)
{
    const struct annex *annex = &cold->annex;
    uint64_t hash = LOAD_RELAXED(*annex_hash(annex, slot));
    journal_killed(cold, hash);
    STORE_RELEASE(*annex_hash(annex, slot), 0);
    PROBE("slots.removed");
    uint64_t home = bucket_home(hash, annex->bucket_count);
    if (slot / BUCKET_SLOTS != home)
        renew_overflow(annex, home);
    account(cold, LOAD_RELAXED(*annex_location(annex, slot)), -1);
    cold->count--;
}

bool slots_find_at(const struct cold *cold, uint64_t hash, uint64_t location, uint64_t *slot)
{
    return annex_find(&cold->annex, hash, slot) &&
           LOAD_RELAXED(*annex_location(&cold->annex, *slot)) == location;
}

void slots_remove_dead(struct cold *cold, uint64_t slot, const struct entry *entry)
{
    struct store *store = cold->store;
    if (store->now >= entry->expires)
        store->counters.expirations++;
    else if (lookup_is_below_floor(&store->region, &cold->annex, entry))
        cold->counters.dropped++;
    if (store->census.version != 0)
        census_note(store, entry, true);
    slots_remove(cold, slot);
}
