/*
 * Idempotency keys. A receipt is a record that holds an increment's outcome under a 128-bit hash of
 * the counter and the caller's key. It is never evicted: it expires, or is dropped as the oldest.
 */
#include "store/store.h"

void receipt_name(const struct store *store, const struct increment *increment,
                  struct receipt *receipt)
{
    const struct name *counter = &increment->name;
    XXH128_hash_t parts[2] = {
        XXH3_128bits_withSeed(counter->key.data, counter->key.len,
                              namespace_seed(&store->region, counter->ns)),
        XXH3_128bits_withSeed(increment->idempotency_key.data, increment->idempotency_key.len,
                              store->region.seed),
    };
    XXH128_hash_t whole = XXH3_128bits_withSeed(parts, sizeof parts, store->region.seed);

    static_assert(sizeof whole == RECEIPT_KEY_SIZE, "the hash is the key");
    memcpy(receipt->key, &whole, sizeof whole);
    receipt->name = name_of(&store->region, KIND_RECEIPT, bytes_of(""),
                            (struct bytes){receipt->key, sizeof receipt->key});
}

/* All have one lifetime, so those that have expired are at the front and make way first. */
void receipts_make_room(struct store *store)
{
    if (store->receipts.len < store->receipts.capacity)
        return;
    struct queued oldest = queue_pop(&store->receipts);
    struct name name = name_by_hash(KIND_RECEIPT, oldest.hash);
    struct held held;
    if (store_find(store, &name, &held) && held.entry.version == oldest.version) {
        store_unlink(store, &held);
        store->counters.receipts_dropped++;
    }
}
