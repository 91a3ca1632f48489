/* Removing a dict's expired entries, which stay until then: see store/budget.h. */
#ifndef STORE_REAP_H
#define STORE_REAP_H

#include "store/store.h"

/* If the growth does not fit, reaps what had expired by `now` until it does, and some more. */
void budget_reap_for(struct store *store, int64_t growth, int64_t now);

/* Reaps up to `most` entries of the default namespace. Returns how many. */
uint64_t budget_reap(struct store *store, uint64_t most, int64_t now);

#endif
