/*
 * A dict's budget: the size that its entries are charged against. Only a dict has one.
 *
 * Guarantee: a write learns whether it displaced a live entry, though most writes are buffered.
 *
 * Why: applying the write buffer evicts nothing. A worker buffers a write that grows the dict only
 * after it has added the growth to `grown` without passing header.growth_limit, which the primary
 * keeps at what `grown` was when the last finished pass began, plus what is free. Any other write
 * takes the socket, waits for the buffer to be applied, and makes its own room.
 *
 * A worker that is paused between adding and swapping goes uncounted for one pass, and noise in the
 * hints can do the same. The dict is then over its budget until the next write by the socket. The
 * arena has room to spare for that, and evicts as in any cache if that runs out.
 *
 * An entry that has expired stays, and is charged, until it is *reaped*: when room is needed, or by
 * request.
 */
#ifndef STORE_BUDGET_H
#define STORE_BUDGET_H

#include "store/entry.h"

/* Enough for a counter of any length under a short key, so that counting never needs room. */
#define LEAST_CHARGE 96

/* For a record of that size, with its share of the index. */
static inline uint64_t charge_of(uint64_t size)
{
    return max_u64(round_up(size + 16, 32), LEAST_CHARGE);
}

/* ---- A worker's side ------------------------------------------------------------------------ */

/* False if the dict may not have that much room. */
static inline bool budget_claim(const struct region *region, uint64_t growth)
{
    uint64_t limit = LOAD_RELAXED(region->header->growth_limit);
    uint64_t grown = LOAD_RELAXED(*region->grown);
    do {
        if ((int64_t)(limit - grown) < (int64_t)growth)
            return false;
    } while (!atomic_compare_exchange_weak(region->grown, &grown, grown + growth));
    return true;
}

/* What is free, but for what buffered writes have freed. */
static inline uint64_t budget_headroom(const struct region *region)
{
    uint64_t left = LOAD_RELAXED(region->header->growth_limit) - LOAD_RELAXED(*region->grown);
    return (int64_t)left < 0 ? 0 : min_u64(left, region->shape.budget);
}

/* ---- The primary's side --------------------------------------------------------------------- */

struct store;

struct dict_budget {
    uint64_t charged;
    /* What `grown` was when the pass under way began, and the last one that ended. */
    uint64_t grown_begun;
    uint64_t grown_applied;
    bool is_waived;     /* what is being stored has had its room already */
    int64_t reaps_upto; /* entries that had expired by then are dead; 0 unless reaping */
    uint64_t reaps_left;
};

void budget_note_arrival(struct store *store, uint64_t size);
void budget_note_departure(struct store *store, const struct entry *entry, uint64_t size);

void budget_begin_pass(struct store *store);
void budget_end_pass(struct store *store);

bool budget_fits(const struct store *store, int64_t growth);

#endif
