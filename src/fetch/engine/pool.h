/*
 * Where loads run: on a fetcher's threads, or on the caller's.
 *
 * Threads start when there is work for them. Each has a connection of its own, so it can finish and
 * store a load that its caller has stopped waiting for. A forked child has none of them, and leaves
 * the parent's tasks alone.
 */
#ifndef FETCH_ENGINE_POOL_H
#define FETCH_ENGINE_POOL_H

#include <pthread.h>

#include "fetch/engine/task.h"

TAILQ_HEAD(tasks, task);

/* All zero but for `definition` is an idle pool. The rest is under the process lock. */
struct pool {
    const struct definition *definition;
    unsigned epoch; /* the fork_count() that all this belongs to */
    struct tasks queued;
    struct tasks running;
    size_t deferred_count;
    pthread_cond_t work;
    pthread_cond_t done;
    pthread_t *threads;
    size_t thread_count;
    bool has_prewarmer;
    pthread_t prewarmer;
    bool closing;
};

/* Queues a refresh, unless the key has one. It takes its own reference. */
void pool_defer(struct pool *pool, struct task *task);

/* Runs the tasks' loads, `limit` at once, on the pool if it may and else on `cache`. */
struct batch {
    struct task **tasks;
    /* LARDER_OK if the task is over; else LARDER_TIMEOUT or LARDER_CANCELLED. */
    larder_status *ends;
    size_t count;
    size_t limit;
    bool stops_on_error;
    larder *cache;
};

/* Returns whether it stopped early, or would have. */
bool pool_run(struct pool *pool, const struct batch *batch);

/* With no threads: runs what is queued, and returns how many loaded. */
size_t pool_drain(struct pool *pool);

/* Starts a thread on `run`, which ends when pool_sleep() is false. Returns whether there is one. */
bool pool_start_prewarmer(struct pool *pool, void *(*run)(void *), void *arg);
bool pool_sleep(struct pool *pool, int64_t ms);

void pool_close(struct pool *pool);

#endif
