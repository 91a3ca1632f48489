/*
 * Refreshing a list of keys ahead of use.
 *
 * Whose turn it is, is a flight on a key of its own, and when it is due is that key's expiry. So
 * one worker prewarms at a time, once an interval, and another takes over at once if it dies.
 * One that is stopped or stuck loses its turn after ten intervals, and at least ten minutes.
 */
#ifndef FETCH_ENGINE_PREWARM_H
#define FETCH_ENGINE_PREWARM_H

#include "fetch/engine/pool.h"

struct prewarmer {
    const struct definition *definition;
    struct pool *pool;
    atomic_uint epoch; /* the fork_count() of the process that has a thread for it */
    /* With no threads: the first fetch since deferred work was last run, by timer_ms(); or 0. */
    _Atomic int64_t waiting_since_ms;
};

/* With threads: sees that this process has one to prewarm. */
void prewarm_start(struct prewarmer *prewarmer);

/* With no threads: prewarms if that is due. Returns how many loads it ran. */
size_t prewarm_run_deferred(struct prewarmer *prewarmer);

/* The same from a fetch, but only if the program has left it undone for too long. */
size_t prewarm_if_overdue(struct prewarmer *prewarmer);

#endif
