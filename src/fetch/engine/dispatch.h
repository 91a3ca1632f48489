/* Running the loads that a caller waits for: on the pool if that gains anything, else in place. */
#ifndef FETCH_ENGINE_DISPATCH_H
#define FETCH_ENGINE_DISPATCH_H

#include "fetch/engine/pool.h"

struct dispatch {
    struct task **tasks;
    /* Results: LARDER_OK if the task is over; else LARDER_TIMEOUT or LARDER_CANCELLED. */
    larder_status *ends;
    size_t count;
    size_t concurrency; /* of loads one by one */
    bool stops_on_error;
    larder *cache; /* the calling thread's */
};

/* Each returns whether it stopped early, or would have. */
bool dispatch_one_by_one(struct pool *pool, const struct dispatch *dispatch);
bool dispatch_as_batch(struct pool *pool, const struct dispatch *dispatch);

#endif
