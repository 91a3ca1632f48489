#include "fetch/engine/pool.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "fetch/engine/clock.h"
#include "fetch/engine/load.h"
#include "fetch/process_lock.h"

/* A refresh that finds the queue full is asked for again by the next stale hit. */
#define MAX_DEFERRED 1024

/* Takes the lock. */
static void enter(struct pool *pool)
{
    process_lock();
    if (pool->epoch == fork_count())
        return;
    free(pool->threads);
    pool->threads = NULL;
    pool->thread_count = pool->deferred_count = 0;
    pool->has_prewarmer = pool->closing = false;
    pool->epoch = fork_count();
    process_condition_init(&pool->work);
    process_condition_init(&pool->done);
    TAILQ_INIT(&pool->queued);
    TAILQ_INIT(&pool->running);
}

/* ---- Running -------------------------------------------------------------------------------- */

/* With the lock held before and after. Returns whether the loader ran. */
static bool run_first(struct pool *pool, larder *cache, bool hands_back)
{
    unsigned epoch = fork_count();
    struct task *task = TAILQ_FIRST(&pool->queued);
    TAILQ_REMOVE(&pool->queued, task, link);
    TAILQ_INSERT_TAIL(&pool->running, task, link);
    task->is_queued = false;
    task->is_handed_back = hands_back;
    process_unlock();

    task->cache = cache;
    if (task->is_deferred)
        task_start_clock(task);
    if (!hands_back)
        load_run(task);
    bool loaded = task->has_loaded;

    process_lock();
    /* If the loader forked and this is the child, the lists may have been started afresh. */
    if (pool->epoch == epoch) {
        TAILQ_REMOVE(&pool->running, task, link);
        pool->deferred_count -= task->is_deferred;
    }
    task->is_over = true;
    pthread_cond_broadcast(&pool->done);
    process_unlock();
    task_drop(task);
    process_lock();
    return loaded;
}

static void *work(void *arg)
{
    struct pool *pool = arg;
    larder *cache = NULL;
    process_lock();
    while (!pool->closing) {
        if (TAILQ_EMPTY(&pool->queued)) {
            process_wait(&pool->work, LARDER_NEVER);
            continue;
        }
        larder_status attached = LARDER_OK;
        if (cache == NULL) {
            process_unlock();
            attached = larder_open_again(pool->definition->cache, &cache);
            process_lock();
        }
        /* With no primary, the caller could no more share or store the load than this thread. */
        if (!TAILQ_EMPTY(&pool->queued) && !pool->closing)
            run_first(pool, cache, attached != LARDER_OK && attached != LARDER_NO_PRIMARY);
    }
    process_unlock();
    larder_close(cache);
    return NULL;
}

/* The thread takes none of the program's signals. */
static bool start_thread(pthread_t *thread, void *(*run)(void *), void *arg)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(thread, NULL, run, arg) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return started;
}

/* Adds a thread if every one has a task. False if there is none at all. */
static bool add_thread_if_busy(struct pool *pool)
{
    size_t most = pool->definition->config.threads;
    size_t busy = 0;
    const struct task *task;
    TAILQ_FOREACH (task, &pool->running, link)
        busy++;
    if (pool->threads == NULL && most > 0)
        pool->threads = calloc(most, sizeof *pool->threads);
    if (pool->threads != NULL && pool->thread_count < most &&
        (busy == pool->thread_count || !TAILQ_EMPTY(&pool->queued)))
        pool->thread_count += start_thread(&pool->threads[pool->thread_count], work, pool);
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
    task->references++;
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

void pool_defer(struct pool *pool, struct task *task)
{
    enter(pool);
    if (pool->deferred_count < MAX_DEFERRED && !is_among(task, &pool->queued) &&
        !is_among(task, &pool->running)) {
        task->is_background = task->is_deferred = true;
        pool->deferred_count++;
        add_thread_if_busy(pool);
        enqueue(pool, task);
    } else if (pool->thread_count == 0) {
        /* None could be started for what is queued. */
        add_thread_if_busy(pool);
    }
    process_unlock();
}

size_t pool_drain(struct pool *pool)
{
    enter(pool);
    size_t loads = 0;
    /* Not those that these loaders queue in their turn. */
    for (size_t left = pool->deferred_count; left > 0 && pool->epoch == fork_count() &&
                                             pool->thread_count == 0 && !TAILQ_EMPTY(&pool->queued);
         left--)
        loads += run_first(pool, pool->definition->cache, false);
    process_unlock();
    return loads;
}

/* ---- Batches -------------------------------------------------------------------------------- */

/* A lone load with no deadline gains nothing from another thread. */
static bool start(struct pool *pool, const struct batch *batch, struct task *task)
{
    if (pool->definition->config.threads == 0 || !task_may_outlive_call(task) ||
        (batch->limit == 1 && task->load.monotonic_deadline_ms == LARDER_NEVER))
        return false;
    enter(pool);
    bool started = !pool->closing && add_thread_if_busy(pool);
    if (started)
        enqueue(pool, task);
    process_unlock();
    return started;
}

/* The part of a batch that is on the pool. */
struct started {
    size_t places[MAX_THREADS];
    size_t count;
};

/* The position among those started of a task that is over, or else of the one whose deadline is
 * first.
 */
static size_t next_to_end(const struct batch *batch, const struct started *on_pool)
{
    size_t first = 0;
    for (size_t i = 0; i < on_pool->count; i++) {
        const struct task *task = batch->tasks[on_pool->places[i]];
        if (task->is_over)
            return i;
        if (task->load.monotonic_deadline_ms <
            batch->tasks[on_pool->places[first]]->load.monotonic_deadline_ms)
            first = i;
    }
    return first;
}

/*
 * Takes one task from those started, and returns its place. After its deadline, a task that was
 * started goes on, and one that was not is withdrawn.
 */
static size_t await_any(struct pool *pool, const struct batch *batch, struct started *on_pool)
{
    enter(pool);
    size_t position;
    struct task *task;
    do {
        position = next_to_end(batch, on_pool);
        task = batch->tasks[on_pool->places[position]];
    } while (!task->is_over && !pool->closing &&
             process_wait(&pool->done, task->load.monotonic_deadline_ms));

    size_t place = on_pool->places[position];
    on_pool->places[position] = on_pool->places[--on_pool->count];
    batch->ends[place] = task->is_over ? LARDER_OK : LARDER_TIMEOUT;
    if (task->is_queued) {
        TAILQ_REMOVE(&pool->queued, task, link);
        task->is_queued = false;
        task->references--;
    }
    process_unlock();
    return place;
}

static bool must_stop(struct pool *pool, const struct batch *batch, const struct started *on_pool,
                      size_t ended)
{
    const struct task *task = batch->tasks[ended];
    bool failed = batch->ends[ended] != LARDER_OK ||
                  (task->status != LARDER_OK && task->status != LARDER_MISS &&
                   task->status != LARDER_CHANGED);
    for (size_t i = 0; i < on_pool->count; i++)
        failed |= batch->tasks[on_pool->places[i]]->has_failed;
    return (batch->stops_on_error && failed) || (task->is_background && !pool_sleep(pool, 0));
}

static void run_here(const struct batch *batch, size_t place)
{
    batch->tasks[place]->cache = batch->cache;
    load_run(batch->tasks[place]);
    batch->ends[place] = LARDER_OK;
}

bool pool_run(struct pool *pool, const struct batch *batch)
{
    struct started on_pool = {0};
    size_t threads = pool->definition->config.threads;
    size_t limit = threads > 0 && threads < batch->limit ? threads : batch->limit;
    size_t started = 0;
    bool stopped = false;
    while (on_pool.count > 0 || (!stopped && started < batch->count)) {
        size_t place;
        if (stopped || started == batch->count || on_pool.count == limit) {
            place = await_any(pool, batch, &on_pool);
            if (batch->ends[place] == LARDER_OK && batch->tasks[place]->is_handed_back)
                run_here(batch, place);
        } else {
            place = started++;
            struct task *task = batch->tasks[place];
            if (!task->has_started && (place > 0 || task->is_background))
                task_start_clock(task);
            task->has_started = true;
            if (start(pool, batch, task)) {
                on_pool.places[on_pool.count++] = place;
                continue;
            }
            run_here(batch, place);
        }
        stopped |= must_stop(pool, batch, &on_pool, place);
    }
    while (started < batch->count)
        batch->ends[started++] = LARDER_CANCELLED;
    return stopped;
}

/* ---- The prewarmer, and the end ------------------------------------------------------------- */

bool pool_start_prewarmer(struct pool *pool, void *(*run)(void *), void *arg)
{
    enter(pool);
    if (!pool->has_prewarmer)
        pool->has_prewarmer = start_thread(&pool->prewarmer, run, arg);
    bool started = pool->has_prewarmer;
    process_unlock();
    return started;
}

bool pool_sleep(struct pool *pool, int64_t ms)
{
    int64_t deadline_ms = timer_us() / 1000 + ms;
    enter(pool);
    while (ms > 0 && !pool->closing && process_wait(&pool->done, deadline_ms))
        continue;
    bool open = !pool->closing;
    process_unlock();
    return open;
}

void pool_close(struct pool *pool)
{
    enter(pool);
    pool->closing = true;
    pthread_cond_broadcast(&pool->work);
    pthread_cond_broadcast(&pool->done);
    process_unlock();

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
