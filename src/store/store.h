/*
 * The state of the store's writing half, which only the primary's loop runs.
 *
 * Each part that acts on it has a header of its own, and calls only the rows below its own:
 *
 *   setup
 *   drain
 *   import
 *   dict
 *   entries, stamps
 *   reclaim
 *   reap
 *   sweep, idempotency
 *   commit, check
 *   records
 *   parts
 *   accounts, log
 *   index, budget, kill_count, fence
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "store/budget.h"
#include "store/chunks.h"
#include "store/drain_state.h"
#include "store/kill_count.h"
#include "store/plan.h"
#include "store/s3fifo.h"
#include "store/stamps_state.h"
#include "store/sweep_state.h"
#include "store/tier_hooks.h"

#define NO_SLOT UINT64_MAX

struct usage {
    uint64_t records;
    uint64_t bytes;
};

struct store_counters {
    uint64_t writes;
    uint64_t evictions;
    uint64_t lost; /* live entries that were given up without being offered to a lower tier */
    uint64_t expirations;
    uint64_t invalidations;
    uint64_t stamps_dropped;
    uint64_t idempotency_dropped;
    uint64_t carried_bytes;
};

struct store {
    struct region region;
    struct plan plan;
    const struct tier_hooks *tier; /* or NULL */
    uint64_t settled;              /* see import_begin() */
    /* The change being made: its time, and whose request it is. */
    int64_t now;
    uint32_t session;
    uint64_t request;

    uint64_t tail;
    uint64_t head;
    uint64_t staged;     /* end of the records written beyond the head */
    uint64_t scouted;    /* the index has been prefetched for the records below this */
    uint64_t largest[2]; /* record appended in this lap, and in the last */
    uint64_t lap_start;
    uint64_t awaited;      /* bytes of a waiting large write, which smaller ones wait behind */
    struct usage live;     /* every indexed record */
    struct usage kinds[4]; /* the same by kind */

    struct s3fifo s3fifo;
    struct chunks chunks;
    struct sweep sweep;
    struct stamps stamps;
    struct queue idempotency_keys;
    struct kill_count kill_count;
    struct drain drain;
    struct dict_budget budget;
    uint64_t assembling; /* the hash of the key whose pieces are being stored; or 0 */
    struct store_counters counters;
};

/*
 * An indexed record. Its entry is good until the next reclaim_room(), its slot until it is removed.
 * With NO_SLOT it is a copy of an entry in the lower tier.
 */
struct held {
    struct entry entry;
    uint64_t slot;
    uint64_t size;
};

static inline bool store_is_dict(const struct store *store)
{
    return store->region.shape.budget != 0;
}

/* Records that had expired by this time are to be removed. A dict keeps them until it reaps. */
static inline int64_t store_horizon(const struct store *store)
{
    return store_is_dict(store) ? store->budget.reaps_upto : store->now;
}

static inline bool store_has_queues(const struct store *store)
{
    return store->plan.eviction == LARDER_EVICT_S3FIFO;
}

#endif
