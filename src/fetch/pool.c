/*
 * Where loads run: on a fetcher's threads, or on the caller's.
 *
 * Threads start when there is work for them. Each has a connection of its own, so it can finish and
 * store a load that its caller has stopped waiting for. A forked child has none of them, and leaves
 * the parent's tasks alone.
 */
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "fetch/fetcher.h"

/* A refresh that finds the queue full is asked for again by the next stale hit. */
#define MOST_DEFERRED 1024

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static unsigned forks = 1;

static void lock_only(void)
{
    pthread_mutex_lock(&mutex);
}

void fetch_unlock(void)
{
    pthread_mutex_unlock(&mutex);
}

static void in_child(void)
{
    forks++;
    fetch_unlock();
}

static void watch_forks(void)
{
    pthread_atfork(lock_only, fetch_unlock, in_child);
}

void fetch_lock(void)
{
    pthread_once(&once, watch_forks);
    lock_only();
}

unsigned fork_count(void)
{
    return forks;
}

/* Takes the lock. */
static struct pool *enter(larder_fetcher *fetcher)
{
    struct pool *pool = &fetcher->pool;
    fetch_lock();
    if (pool->epoch == forks)
        return pool;
    free(pool->threads);
    *pool = (struct pool){
        .epoch = forks, .work = PTHREAD_COND_INITIALIZER, .done = PTHREAD_COND_INITIALIZER};
    TAILQ_INIT(&pool->queued);
    TAILQ_INIT(&pool->running);
    return pool;
}

/* False once the deadline has passed. */
static bool wait_until(pthread_cond_t *condition, int64_t deadline_ms)
{
    struct timespec deadline = {deadline_ms / 1000, deadline_ms % 1000 * 1000000};
    if (deadline_ms == LARDER_NEVER)
        return pthread_cond_wait(condition, &mutex) == 0;
    return pthread_cond_clockwait(condition, &mutex, CLOCK_MONOTONIC, &deadline) == 0;
}

/* ---- Running -------------------------------------------------------------------------------- */

/* With the lock held before and after. Returns whether the loader ran. */
static bool run_first(struct pool *pool, larder *cache)
{
    struct task *task = TAILQ_FIRST(&pool->queued);
    TAILQ_REMOVE(&pool->queued, task, link);
    TAILQ_INSERT_TAIL(&pool->running, task, link);
    task->is_queued = false;
    fetch_unlock();

    task->cache = cache;
    if (task->is_deferred)
        task_start_clock(task);
    load_run(task);
    bool loaded = task->has_loaded;

    fetch_lock();
    TAILQ_REMOVE(&pool->running, task, link);
    pool->deferred_count -= task->is_deferred;
    task->is_over = true;
    pthread_cond_broadcast(&pool->done);
    fetch_unlock();
    task_drop(task);
    fetch_lock();
    return loaded;
}

static void *work(void *arg)
{
    larder_fetcher *fetcher = arg;
    struct pool *pool = &fetcher->pool;
    larder *cache = NULL;
    fetch_lock();
    while (!pool->closing) {
        if (TAILQ_EMPTY(&pool->queued)) {
            wait_until(&pool->work, LARDER_NEVER);
            continue;
        }
        if (cache == NULL) {
            fetch_unlock();
            larder_open_again(fetcher->cache, &cache);
            fetch_lock();
        }
        if (!TAILQ_EMPTY(&pool->queued) && !pool->closing)
            run_first(pool, cache);
    }
    fetch_unlock();
    larder_close(cache);
    return NULL;
}

/* The thread takes none of the program's signals. */
static bool start_thread(pthread_t *thread, void *(*run)(void *), larder_fetcher *fetcher)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(thread, NULL, run, fetcher) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return started;
}

/* Adds a thread if every one has a task. False if there is none at all. */
static bool staff(larder_fetcher *fetcher, struct pool *pool)
{
    size_t most = fetcher->definition.threads;
    size_t busy = 0;
    const struct task *task;
    TAILQ_FOREACH (task, &pool->running, link)
        busy++;
    if (pool->threads == NULL && most > 0)
        pool->threads = calloc(most, sizeof *pool->threads);
    if (pool->threads != NULL && pool->thread_count < most &&
        (busy == pool->thread_count || !TAILQ_EMPTY(&pool->queued)))
        pool->thread_count += start_thread(&pool->threads[pool->thread_count], work, fetcher);
    return pool->thread_count > 0;
}

/* Someone is waiting for a task that is not deferred, so it goes ahead of those that are. */
static void enqueue(struct pool *pool, struct task *task)
{
    struct task *next = NULL;
    if (!task->is_deferred) {
        TAILQ_FOREACH (next, &pool->queued, link) {
            if (next->is_deferred)
                break;
        }
    }
    if (next != NULL)
        TAILQ_INSERT_BEFORE(next, task, link);
    else
        TAILQ_INSERT_TAIL(&pool->queued, task, link);
    task->holders++;
    task->is_queued = true;
    task->is_over = false;
    pthread_cond_signal(&pool->work);
}

static bool is_among(const struct task *task, const struct tasks *tasks)
{
    const struct task *other;
    TAILQ_FOREACH (other, tasks, link) {
        if (other->is_deferred && other->load.key_len == task->load.key_len &&
            memcmp(other->key, task->key, task->load.key_len) == 0)
            return true;
    }
    return false;
}

void pool_defer(struct task *task)
{
    struct pool *pool = enter(task->fetcher);
    if (pool->deferred_count < MOST_DEFERRED && !is_among(task, &pool->queued) &&
        !is_among(task, &pool->running)) {
        task->is_background = task->is_deferred = true;
        pool->deferred_count++;
        staff(task->fetcher, pool);
        enqueue(pool, task);
    }
    fetch_unlock();
}

size_t pool_drain(larder_fetcher *fetcher)
{
    struct pool *pool = enter(fetcher);
    size_t loads = 0;
    /* Not those that these loaders queue in their turn. */
    for (size_t left = pool->deferred_count;
         left > 0 && pool->thread_count == 0 && !TAILQ_EMPTY(&pool->queued); left--)
        loads += run_first(pool, fetcher->cache);
    fetch_unlock();
    return loads;
}

/* ---- Batches -------------------------------------------------------------------------------- */

/* A lone load with no deadline gains nothing from another thread. */
static bool start(larder_fetcher *fetcher, const struct batch *batch, struct task *task)
{
    if (fetcher->definition.threads == 0 || !task_may_outlive_call(task) ||
        (batch->limit == 1 && task->load.deadline_ms == LARDER_NEVER))
        return false;
    struct pool *pool = enter(fetcher);
    bool started = !pool->closing && staff(fetcher, pool);
    if (started)
        enqueue(pool, task);
    fetch_unlock();
    return started;
}

/* A task that was started goes on, and one that was not is withdrawn. */
static larder_status await(larder_fetcher *fetcher, struct task *task)
{
    struct pool *pool = enter(fetcher);
    while (!task->is_over && !pool->closing && wait_until(&pool->done, task->load.deadline_ms))
        continue;
    bool is_over = task->is_over;
    if (task->is_queued) {
        TAILQ_REMOVE(&pool->queued, task, link);
        task->is_queued = false;
        task->holders--;
    }
    fetch_unlock();
    return is_over ? LARDER_OK : LARDER_TIMEOUT;
}

static bool has_failed(const struct task *task, larder_status fate)
{
    return fate != LARDER_OK || (task->status != LARDER_OK && task->status != LARDER_MISS &&
                                 task->status != LARDER_CHANGED);
}

void pool_run(larder_fetcher *fetcher, const struct batch *batch)
{
    size_t started = 0;
    bool stopped = false;
    for (size_t ended = 0; ended < batch->count; ended++) {
        for (; !stopped && started < batch->count && started - ended < batch->limit; started++) {
            struct task *task = batch->tasks[started];
            if (started > 0 || task->is_background)
                task_start_clock(task);
            batch->fates[started] = start(fetcher, batch, task) ? LARDER_BUSY : LARDER_OK;
            if (batch->fates[started] == LARDER_BUSY)
                continue;
            task->cache = batch->cache;
            load_run(task);
            stopped = batch->stops_on_error && has_failed(task, LARDER_OK);
        }
        if (ended >= started)
            batch->fates[ended] = LARDER_CANCELLED;
        else if (batch->fates[ended] == LARDER_BUSY)
            batch->fates[ended] = await(fetcher, batch->tasks[ended]);
        stopped |= batch->stops_on_error && has_failed(batch->tasks[ended], batch->fates[ended]);
        stopped |= batch->tasks[ended]->is_background && !pool_rest(fetcher, 0);
    }
}

/* ---- The prewarmer, and the end ------------------------------------------------------------- */

void pool_start_prewarmer(larder_fetcher *fetcher, void *(*run)(void *))
{
    struct pool *pool = enter(fetcher);
    if (!pool->has_prewarmer)
        pool->has_prewarmer = start_thread(&pool->prewarmer, run, fetcher);
    fetch_unlock();
}

bool pool_rest(larder_fetcher *fetcher, int64_t ms)
{
    int64_t deadline_ms = timer_us() / 1000 + ms;
    struct pool *pool = enter(fetcher);
    while (ms > 0 && !pool->closing && wait_until(&pool->done, deadline_ms))
        continue;
    bool open = !pool->closing;
    fetch_unlock();
    return open;
}

void pool_close(larder_fetcher *fetcher)
{
    struct pool *pool = enter(fetcher);
    pool->closing = true;
    pthread_cond_broadcast(&pool->work);
    pthread_cond_broadcast(&pool->done);
    fetch_unlock();

    if (pool->has_prewarmer)
        pthread_join(pool->prewarmer, NULL);
    for (size_t i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
    free(pool->threads);
    struct task *task;
    struct task *next;
    TAILQ_FOREACH_SAFE (task, &pool->queued, link, next)
        task_drop(task);
}
