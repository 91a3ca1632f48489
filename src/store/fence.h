/*
 * Holding off the workers that buffer, and waiting for what they have written. Nothing here applies
 * a record, so it may be called in the middle of a change. store/drain.h does the applying.
 */
#ifndef STORE_FENCE_H
#define STORE_FENCE_H

#include "store/store.h"
#include "store/write_buffer.h"

static inline bool buffer_is_in_use(const struct region *region)
{
    return LOAD_RELAXED(region->header->is_buffering);
}

static inline struct ring *buffer_ring_at(const struct region *region, uint64_t index)
{
    return (struct ring *)(region->buffer + ring_extent(&region->shape, index).offset);
}

static inline uint64_t fresh_empty_word(struct store *store)
{
    return ++store->drain.generation;
}

static inline void thaw_slot(struct store *store, uint64_t slot)
{
    STORE_RELEASE(*buffer_slot(store->region.buffer, slot), fresh_empty_word(store));
}

/* Whether every write that has returned has been applied. */
bool drain_is_empty(const struct store *store);

/* Asks for a pass that begins after now. */
void drain_request(struct store *store);

/*
 * Whether every write that had returned or was under way at the first call has been applied. Until
 * then, the caller keeps *ticket, which is 0 at first, and calls again after drain_work().
 */
bool drain_await(struct store *store, uint64_t *ticket);

/* Whether no record needs a stamp with that version any more. If one may, asks for a pass. */
bool drain_await_stamp(struct store *store, uint64_t killed);

/* Makes every write that is under way start again, so that it sees what was stored before this. */
void drain_fence(struct store *store);

/* Before the stamps of an invalidation or flush with that version are written. */
void drain_before_kill(struct store *store, uint64_t version, bool is_flush);

#endif
