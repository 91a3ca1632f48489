/*
 * Making a change take effect.
 *
 * A change is made in three steps: reclaim_room() makes space, log_stage() writes records beyond
 * the head where no one looks, and store_commit() makes them take effect. Only the first can evict,
 * and nothing after it can fail. If the lower tier cannot take what has to make way, the change
 * ends at the first step with LARDER_BUSY, commits nothing, and is to be made again later.
 */
#ifndef STORE_COMMIT_H
#define STORE_COMMIT_H

#include "store/store.h"

/* Reads the clock, and says whose request the next change is. */
void store_begin(struct store *store, uint32_t session, uint64_t request);

uint64_t store_next_version(struct store *store);

/* Links the staged records and records the outcome in the session, as one step. Returns its status.
 */
larder_status store_commit(struct store *store, larder_status status, int64_t value);

/* As store_commit(), for the removal of an entry. */
larder_status store_commit_removal(struct store *store, const struct name *name);

void session_record(struct session *session, const struct intent *intent);

/* How the latest change ended. */
static inline struct outcome store_outcome(const struct store *store)
{
    return store->region.header->intent.outcome;
}

#endif
