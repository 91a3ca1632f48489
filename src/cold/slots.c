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

void slots_put(struct cold *cold, uint64_t hash, uint64_t location)
{
    const struct annex *annex = &cold->annex;
    uint64_t slots = annex->bucket_count * BUCKET_SLOTS;
    uint64_t slot;
    if (annex_find(annex, hash, &slot)) {
        slots_move(cold, slot, location);
        return;
    }
    assert(hash != 0 && cold->count < slots);

    if (cold->count == 0)
        annex->header->was_used = true;
    slot = bucket_home(hash, annex->bucket_count) * BUCKET_SLOTS;
    while (LOAD_RELAXED(*annex_hash(annex, slot)) != 0)
        slot = slot + 1 == slots ? 0 : slot + 1;
    overflows_count(annex->overflows, annex->bucket_count, hash, slot / BUCKET_SLOTS, +1);
    STORE_RELEASE(*annex_location(annex, slot), location);
    STORE_RELEASE(*annex_hash(annex, slot), hash);
    account(cold, location, +1);
    cold->count++;
}

void slots_remove(struct cold *cold, uint64_t slot)
{
    const struct annex *annex = &cold->annex;
    uint64_t hash = LOAD_RELAXED(*annex_hash(annex, slot));
    STORE_RELEASE(*annex_hash(annex, slot), 0);
    PROBE("slots.removed");
    overflows_count(annex->overflows, annex->bucket_count, hash, slot / BUCKET_SLOTS, -1);
    account(cold, LOAD_RELAXED(*annex_location(annex, slot)), -1);
    cold->count--;
    journal_killed(cold, hash);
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
    if (store->census.version != 0)
        census_note(store, entry, true);
    slots_remove(cold, slot);
}
