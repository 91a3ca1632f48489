/*
 * A fetcher's threads, and the work that waits for them: jobs that a caller waits for, and then
 * refreshes.
 *
 * Threads start when there is work for them. Each has a connection of its own, so it can finish and
 * store a load that its caller has stopped waiting for. A forked child has none of them, and leaves
 * the parent's tasks alone. Nothing here points into a caller's stack, which a coroutine library
 * may move while the caller is suspended.
 */
#ifndef FETCH_ENGINE_POOL_H
#define FETCH_ENGINE_POOL_H

#include <pthread.h>

#include "fetch/engine/refresh_queue.h"

/* One load_run() on a thread. */
struct job;

enum job_state {
    JOB_QUEUED,
    JOB_RUNNING,
    JOB_OVER,
    JOB_HANDED_BACK /* by a thread that the primary had no room for */
};

/* All zero but for `definition` is an idle pool. The rest is under the process lock. */
struct pool {
    const struct definition *definition;
    unsigned epoch; /* the fork_count() that all this belongs to */
    TAILQ_HEAD(, job) jobs;
    struct refresh_queue refreshes;
    pthread_cond_t work;
    pthread_cond_t done;
    pthread_t *threads;
    size_t thread_count;
    size_t busy_count;
    bool cannot_attach; /* as the last thread to try found */
    bool has_prewarmer;
    pthread_t prewarmer;
    bool closing;
};

/* NULL if no thread can take it. Otherwise pass the job to pool_await(). */
struct job *pool_submit(struct pool *pool, struct task *const *tasks, size_t count);

/*
 * Waits until one of the jobs has ended or reached its deadline, gives that job up, and returns its
 * position and its last state. One that is running goes on, and one that is queued is withdrawn.
 */
size_t pool_await(struct pool *pool, struct job *const *jobs, size_t count, enum job_state *state);

/* Queues the tasks as refreshes, but for those that it marks `is_overdue` for the caller to run. */
void pool_defer(struct pool *pool, struct task *const *tasks, size_t count);

/* With no threads: runs the queued refreshes, and returns how many loaded. */
size_t pool_drain(struct pool *pool);

/* Starts a thread on `run`, which ends when pool_sleep() is false. Returns whether there is one. */
bool pool_start_prewarmer(struct pool *pool, void *(*run)(void *), void *arg);
bool pool_sleep(struct pool *pool, int64_t ms);

/* Joins the threads. The refreshes that have not begun pass to `unstarted`. */
void pool_close(struct pool *pool, struct tasks *unstarted);

#endif
