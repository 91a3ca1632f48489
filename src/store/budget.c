#include "store/budget.h"

#include "store/store.h"

/* Reaping frees this share of the budget ahead, so that the writes after it can be buffered. */
#define REAP_AHEAD 16

static void publish(struct store *store)
{
    const struct dict_budget *budget = &store->budget;
    STORE_RELAXED(store->region.header->growth_limit,
                  budget->grown_applied + store->region.shape.budget - budget->charged);
}

void budget_note_arrival(struct store *store, uint64_t size)
{
    store->budget.charged += charge_of(size);
    publish(store);
}

void budget_note_departure(struct store *store, const struct entry *entry, uint64_t size)
{
    struct dict_budget *budget = &store->budget;
    budget->charged -= charge_of(size);
    if (entry->name.ns.len == 0 && budget->reaps_upto >= entry->expires &&
        --budget->reaps_left == 0)
        budget->reaps_upto = 0;
    publish(store);
}

void budget_begin_pass(struct store *store)
{
    store->budget.grown_begun = LOAD_ACQUIRE(*store->region.grown);
}

void budget_end_pass(struct store *store)
{
    store->budget.grown_applied = store->budget.grown_begun;
    publish(store);
}

bool budget_is_settled(const struct store *store)
{
    return drain_is_empty(store) &&
           LOAD_RELAXED(*store->region.grown) == store->budget.grown_applied;
}

bool budget_fits(const struct store *store, int64_t growth)
{
    return growth <= 0 || store->budget.charged + (uint64_t)growth <= store->region.shape.budget;
}

/* ---- Expired entries ------------------------------------------------------------------------ */

static uint64_t reap(struct store *store, int64_t room, uint64_t most, int64_t now)
{
    struct dict_budget *budget = &store->budget;
    budget->reaps_upto = now;
    budget->reaps_left = most;
    while (budget->reaps_upto != 0 && !budget_fits(store, room) && sweep_is_due(store))
        sweep_step(store);
    budget->reaps_upto = 0;
    return most - budget->reaps_left;
}

void budget_reap_for(struct store *store, int64_t growth, int64_t now)
{
    if (!budget_fits(store, growth))
        reap(store, growth + (int64_t)(store->region.shape.budget / REAP_AHEAD), UINT64_MAX, now);
}

uint64_t budget_reap(struct store *store, uint64_t most, int64_t now)
{
    return reap(store, INT64_MAX, most, now);
}

/*
 * The flush is what takes effect, as in any cache. Changing an expiry in place is then safe: the
 * entry is dead to an ordinary reader before and after, and a reader loads the word once.
 */
larder_status budget_expire_all(struct store *store)
{
    const struct region *region = &store->region;
    struct stamp_range earlier = {LOAD_RELAXED(region->header->swept),
                                  LOAD_RELAXED(region->header->last_kill)};
    TRY(stamps_flush(store, (struct bytes){0}, (struct bytes){0}, clock_wall_ms()));
    struct held held;
    for (uint64_t position = store->tail; position < store->head; position += held.size) {
        const struct entry *entry = &held.entry;
        if (!log_read(store, position, &held) || entry->name.kind != KIND_ENTRY ||
            entry->name.ns.len != 0 || entry->tag_count != 0 ||
            liveness_killed(region, entry, &earlier))
            continue;
        __atomic_store_n(&log_record(store, position)->expiry,
                         (int64_t)EXPIRED_BY_FLUSH << 8 | (uint8_t)entry->type, __ATOMIC_RELAXED);
        sweep_note(store, position, EXPIRED_BY_FLUSH);
    }
    return LARDER_OK;
}
