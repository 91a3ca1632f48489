#include "store/budget.h"

#include "store/store.h"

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

bool budget_fits(const struct store *store, int64_t growth)
{
    return growth <= 0 || store->budget.charged + (uint64_t)growth <= store->region.shape.budget;
}
