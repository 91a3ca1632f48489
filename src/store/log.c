/*
 * The arena as a circular log.
 *
 *        reused        tail                      head      staged         reused + size
 *    ------+------------+-------------------------+----------+------------------+------>
 *          |  released  | records, indexed or not | unlinked |  free to write   |
 */
#include "store/log.h"

#include "base/probe.h"
#include "store/index.h"

/* header.reused moves in steps of this share of the arena, so that readers seldom see it change. */
#define REUSE_STEPS 128

bool log_read(const struct store *store, uint64_t position, struct held *held)
{
    const struct record *record = log_record(store, position);
    held->size = entry_decode((const uint8_t *)record, &held->entry);
    held->slot = NO_SLOT;
    return !(record->flags & RECORD_UNLINKED);
}

static uint8_t *log_claim(struct store *store, uint64_t size, int64_t expires)
{
    struct header *header = store->region.header;
    uint64_t arena_size = store->region.shape.arena_size;
    uint64_t position = store->staged;
    assert(size <= log_free(store) && size <= store->region.shape.record_limit);

    store->staged += size;
    if (store->staged > LOAD_RELAXED(header->reused) + arena_size) {
        uint64_t reused = store->staged - arena_size + arena_size / REUSE_STEPS;
        STORE_RELEASE(header->reused, min_u64(reused, store->tail));
        /* Pairs with the fence in reader_intact: no byte below is visible before that store. */
        atomic_thread_fence(memory_order_release);
    }

    if (position - store->lap_start >= arena_size) {
        store->lap_start = position;
        store->largest[1] = store->largest[0];
        store->largest[0] = 0;
    }
    store->largest[0] = max_u64(store->largest[0], size);
    chunks_note(&store->chunks, position, expires);
    return (uint8_t *)log_record(store, position);
}

void log_stage(struct store *store, const struct entry *entry)
{
    entry_encode(&store->region, entry, log_claim(store, entry_size(entry), entry->expires));
}

void log_advance(struct store *store)
{
    store->head = store->staged;
    STORE_RELEASE(store->region.header->head, store->head);
}

void log_carry(struct store *store, const struct held *held)
{
    uint64_t position = store->staged;
    memcpy(log_claim(store, held->size, held->entry.expires), log_record(store, store->tail),
           held->size);
    log_advance(store);
    PROBE("log.copied");
    index_repoint(store, held, position);
    store->counters.carried_bytes += held->size;
}

void log_release(struct store *store, uint64_t size)
{
    store->tail += size;
    STORE_RELEASE(store->region.header->tail, store->tail);
    PROBE("log.released");
}
