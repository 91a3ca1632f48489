/*
 * Removing dead entries without waiting for the tail to reach them.
 *
 * A pass walks the log as it was when the pass began, one chunk at a time. If nothing was
 * invalidated since the last pass, it skips every chunk in which nothing has expired. When it ends,
 * no indexed entry is dead by a stamp from before it began: the pass has seen each one, or the
 * entry was checked as it was carried past the head. header.swept says so to the readers.
 */
#include "store/sweep.h"

#include "store/index.h"
#include "store/log.h"
#include "store/records.h"

#define SKIP_COST 32 /* of passing over a chunk, in bytes of log walked */

uint64_t sweep_record_at_or_before(const struct store *store, uint64_t position)
{
    for (uint64_t at = position; at > store->tail; at -= min_u64(at, CHUNK_SIZE)) {
        const struct chunk *chunk = chunk_at(&store->chunks, at);
        if (chunk_covers(chunk, at) && chunk->first <= position)
            return max_u64(chunk->first, store->tail);
    }
    return store->tail;
}

bool sweep_is_due(const struct store *store)
{
    const struct header *header = store->region.header;
    return store->sweep.active || store_horizon(store) >= store->chunks.earliest ||
           LOAD_RELAXED(header->last_kill) > LOAD_RELAXED(header->swept);
}

static void sweep_chunk(struct store *store, struct chunk *chunk, uint64_t end)
{
    struct held held;
    chunk->earliest = LARDER_NEVER;
    for (uint64_t position = max_u64(chunk->first, store->tail);
         position < end && position < store->head; position += held.size) {
        if (!log_read(store, position, &held))
            continue;
        if (store_is_dead(store, &held.entry)) {
            index_trace(store, position, &held);
            store_unlink(store, &held);
        } else {
            chunk->earliest = min_i64(chunk->earliest, held.entry.expires);
        }
    }
}

static void begin_pass(struct store *store)
{
    struct sweep *sweep = &store->sweep;
    sweep->active = true;
    sweep->position = store->tail;
    sweep->end = store->head;
    sweep->target = LOAD_RELAXED(store->region.header->last_kill);
    sweep->stamped = store->stamps.written;
    store->chunks.earliest = LARDER_NEVER;
    sweep->flushed = (struct prefix_filter){0};
}

static void end_pass(struct store *store)
{
    struct sweep *sweep = &store->sweep;
    sweep->active = false;
    sweep->passes++;
    store->stamps.swept = sweep->stamped;
    /* Pairs with the acquires in reader_find and fast_candidate. */
    if (sweep->target != LOAD_RELAXED(store->region.header->swept))
        STORE_RELEASE(store->region.header->swept, sweep->target);
    prefix_filter_narrow(&sweep->flushed, &store->region);
}

uint64_t sweep_step(struct store *store)
{
    struct sweep *sweep = &store->sweep;
    if (!sweep->active)
        begin_pass(store);

    uint64_t cost = SKIP_COST;
    uint64_t position = max_u64(sweep->position, store->tail);
    sweep->position = round_up(position + 1, CHUNK_SIZE);
    struct chunk *chunk = chunk_at(&store->chunks, position);
    if (position < sweep->end && chunk_covers(chunk, position)) {
        if (sweep->target > LOAD_RELAXED(store->region.header->swept) ||
            store_horizon(store) >= chunk->earliest) {
            sweep_chunk(store, chunk, sweep->position);
            cost = CHUNK_SIZE;
        }
        store->chunks.earliest = min_i64(store->chunks.earliest, chunk->earliest);
    }
    if (sweep->position >= sweep->end)
        end_pass(store);
    return cost;
}
