/* How a memory budget is divided. */
#ifndef STORE_PLAN_H
#define STORE_PLAN_H

#include <larder/primary.h>

#include "store/layout.h"

/* Sessions beyond max-workers, so that a cache that is full of workers can still be managed. */
#define OPERATOR_PLACES 4

struct plan {
    struct shape shape;
    uint64_t memory;
    uint64_t max_workers;
    uint64_t max_entries; /* UINT64_MAX for no limit */
    larder_eviction eviction;
    uint64_t idempotency_limit;
    uint64_t stamp_budget; /* bytes */
};

/* Applies the defaults, and refuses settings that cannot all hold at once. */
larder_status plan_make(struct plan *plan, const larder_config *config, struct error *error);

#endif
