/* Making room for a change, by eviction if need be. */
#ifndef STORE_RECLAIM_H
#define STORE_RECLAIM_H

#include "store/store.h"

struct demand {
    uint64_t bytes;   /* to be staged; at most a record_limit and an idempotency record */
    uint64_t records; /* how many of them may need a new slot */
    bool new_entry;
    const struct held *replaced; /* stays in place meanwhile; or NULL */
};

/* LARDER_BUSY if the lower tier has to catch up first. */
larder_status reclaim_room(struct store *store, const struct demand *demand);

/* Evicts until a dict's budget has room for the growth. `kept` (or NULL) stays. */
larder_status reclaim_budget(struct store *store, int64_t growth, const struct held *kept);

/* Counts a live entry out of memory, into the lower tier if it may go there. False to wait. */
bool reclaim_spill(struct store *store, const struct entry *entry);

/* Whether the live records leave too little for the demand. It may sweep, and evicts nothing. */
bool reclaim_would_evict(struct store *store, const struct demand *demand);

#endif
