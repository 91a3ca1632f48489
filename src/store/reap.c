#include "store/reap.h"

#include "store/sweep.h"

/* Reaping frees this share of the budget ahead, so that the writes after it can be buffered. */
#define REAP_AHEAD 16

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
