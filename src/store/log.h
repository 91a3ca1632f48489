/* Reading, appending and releasing the records of the arena. */
#ifndef STORE_LOG_H
#define STORE_LOG_H

#include "store/store.h"

static inline uint64_t log_offset(const struct store *store, uint64_t position)
{
    return position % store->region.shape.arena_size;
}

static inline struct record *log_record(const struct store *store, uint64_t position)
{
    return (struct record *)(store->region.arena + log_offset(store, position));
}

static inline uint64_t log_free(const struct store *store)
{
    return store->region.shape.arena_size - (store->staged - store->tail);
}

/* Decodes the record at `position`, but for its hash and slot. False if it is not indexed. */
bool log_read(const struct store *store, uint64_t position, struct held *held);

void log_stage(struct store *store, const struct entry *entry);

/* Moves the head past what is staged. */
void log_advance(struct store *store);

/* Moves the record at the tail, which `held` describes, to the head. */
void log_carry(struct store *store, const struct held *held);

void log_release(struct store *store, uint64_t size);

#endif
