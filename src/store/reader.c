#include "store/reader.h"

bool reader_outlived(const struct region *region, uint64_t offset, uint64_t before, uint64_t after)
{
    uint64_t size = region->shape.arena_size;
    uint64_t position = before + (offset + size - before % size) % size;
    return after <= position;
}

bool reader_copy_fixed(const struct region *region, const struct name *name, void *value,
                       size_t size)
{
    struct match seen;
    while (reader_locate(region, name, &seen)) {
        bool fits = seen.entry.value.len == size;
        if (fits)
            memcpy(value, seen.entry.value.data, size);
        if (reader_intact(region, &seen))
            return fits;
    }
    return false;
}

void idempotency_name(const struct region *region, const struct name *owner,
                      struct bytes idempotency_key, struct idempotency *idempotency)
{
    XXH128_hash_t parts[2] = {
        XXH3_128bits_withSeed(owner->key.data, owner->key.len, namespace_seed(region, owner->ns)),
        XXH3_128bits_withSeed(idempotency_key.data, idempotency_key.len, region->seed),
    };
    XXH128_hash_t whole = XXH3_128bits_withSeed(parts, sizeof parts, region->seed);

    static_assert(sizeof whole == IDEMPOTENCY_KEY_SIZE, "the hash is the key");
    memcpy(idempotency->key, &whole, sizeof whole);
    idempotency->name = name_of(region, KIND_IDEMPOTENCY, bytes_of(""),
                                (struct bytes){idempotency->key, sizeof idempotency->key});
}

static bool slot_hash(const struct region *region, enum record_kind kind, uint64_t slot,
                      uint64_t *hash)
{
    struct match seen = {.slot = slot};
    bool is_wanted;
    do {
        seen.reused = LOAD_ACQUIRE(region->header->reused);
        is_wanted = reader_look(region, &seen) && seen.entry.name.kind == kind;
        if (is_wanted)
            *hash = name_of(region, kind, seen.entry.name.ns, seen.entry.name.key).hash;
    } while (seen.word != 0 && !reader_intact(region, &seen));
    return is_wanted;
}

bool reader_collect(const struct region *region, enum record_kind kind, uint64_t first,
                    uint64_t last, struct buffer *hashes)
{
    uint64_t count = region->shape.bucket_count;
    for (uint64_t home = bucket_home(first, count); home <= bucket_home(last, count); home++) {
        uint32_t overflow = LOAD_ACQUIRE(region->overflows[home]);
        struct probe probe = {home};
        do {
            for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
                uint64_t slot = probe.bucket * BUCKET_SLOTS + i;
                uint64_t hash = 0;
                if (slot_is_of(LOAD_RELAXED(*slot_at(region, slot)), &probe) &&
                    slot_hash(region, kind, slot, &hash) && hash >= first && hash <= last &&
                    !buffer_append(hashes, &hash, sizeof hash))
                    return false;
            }
        } while (probe_next(&probe, overflow, count));
    }
    return true;
}
