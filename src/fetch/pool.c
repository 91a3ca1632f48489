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
static bool run_first(struct pool *pool, larder *cache, bool hands_back)
{
    unsigned epoch = forks;
    struct task *task = TAILQ_FIRST(&pool->queued);
    TAILQ_REMOVE(&pool->queued, task, link);
    TAILQ_INSERT_TAIL(&pool->running, task, link);
    task->is_queued = false;
    task->is_handed_back = hands_back;
    fetch_unlock();

    task->cache = cache;
    if (task->is_deferred)
        task_start_clock(task);
    if (!hands_back)
        load_run(task);
    bool loaded = task->has_loaded;

    fetch_lock();
    /* If the loader forked and this is the child, the lists may have been started afresh. */
    if (pool->epoch == epoch) {
        TAILQ_REMOVE(&pool->running, task, link);
        pool->deferred_count -= task->is_deferred;
    }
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
        larder_status attached = LARDER_OK;
        if (cache == NULL) {
            fetch_unlock();
            attached = larder_open_again(fetcher->cache, &cache);
            fetch_lock();
        }
        /* With no primary, the caller could no more share or store the load than this thread. */
        if (!TAILQ_EMPTY(&pool->queued) && !pool->closing)
            run_first(pool, cache, attached != LARDER_OK && attached != LARDER_NO_PRIMARY);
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
    } else if (pool->thread_count == 0) {
        /* None could be started for what is queued. */
        staff(task->fetcher, pool);
    }
    fetch_unlock();
}

size_t pool_drain(larder_fetcher *fetcher)
{
    struct pool *pool = enter(fetcher);
    size_t loads = 0;
    /* Not those that these loaders queue in their turn. */
    for (size_t left = pool->deferred_count;
         left > 0 && pool->epoch == forks && pool->thread_count == 0 && !TAILQ_EMPTY(&pool->queued);
         left--)
        loads += run_first(pool, fetcher->cache, false);
    fetch_unlock();
    return loads;
}

/* ---- Batches -------------------------------------------------------------------------------- */

/* A lone load with no deadline gains nothing from another thread. */
static bool start(larder_fetcher *fetcher, const struct batch *batch, struct task *task)
{
    if (fetcher->definition.threads == 0 || !task_may_outlive_call(task) ||
        (batch->limit == 1 && task->load.monotonic_deadline_ms == LARDER_NEVER))
        return false;
    struct pool *pool = enter(fetcher);
    bool started = !pool->closing && staff(fetcher, pool);
    if (started)
        enqueue(pool, task);
    fetch_unlock();
    return started;
}

/* The part of a batch that is on the pool. */
struct flock {
    size_t places[MOST_THREADS];
    size_t count;
};

/* The position in the flock of a task that is over, or else of the one whose deadline is first. */
static size_t next_to_end(const struct batch *batch, const struct flock *flock)
{
    size_t first = 0;
    for (size_t i = 0; i < flock->count; i++) {
        const struct task *task = batch->tasks[flock->places[i]];
        if (task->is_over)
            return i;
        if (task->load.monotonic_deadline_ms <
            batch->tasks[flock->places[first]]->load.monotonic_deadline_ms)
            first = i;
    }
    return first;
}

/*
 * Takes one task out of the flock, and returns its place. After its deadline, a task that was
 * started goes on, and one that was not is withdrawn.
 */
static size_t await_any(larder_fetcher *fetcher, const struct batch *batch, struct flock *flock)
{
    struct pool *pool = enter(fetcher);
    size_t position;
    struct task *task;
    do {
        position = next_to_end(batch, flock);
        task = batch->tasks[flock->places[position]];
    } while (!task->is_over && !pool->closing &&
             wait_until(&pool->done, task->load.monotonic_deadline_ms));

    size_t place = flock->places[position];
    flock->places[position] = flock->places[--flock->count];
    batch->fates[place] = task->is_over ? LARDER_OK : LARDER_TIMEOUT;
    if (task->is_queued) {
        TAILQ_REMOVE(&pool->queued, task, link);
        task->is_queued = false;
        task->holders--;
    }
    fetch_unlock();
    return place;
}

static bool must_stop(const struct batch *batch, const struct flock *flock, size_t ended)
{
    const struct task *task = batch->tasks[ended];
    bool failed = batch->fates[ended] != LARDER_OK ||
                  (task->status != LARDER_OK && task->status != LARDER_MISS &&
                   task->status != LARDER_CHANGED);
    for (size_t i = 0; i < flock->count; i++)
        failed |= batch->tasks[flock->places[i]]->has_failed;
    return (batch->stops_on_error && failed) ||
           (task->is_background && !pool_rest(task->fetcher, 0));
}

static void run_here(const struct batch *batch, size_t place)
{
    batch->tasks[place]->cache = batch->cache;
    load_run(batch->tasks[place]);
    batch->fates[place] = LARDER_OK;
}

bool pool_run(larder_fetcher *fetcher, const struct batch *batch)
{
    struct flock flock = {0};
    size_t threads = fetcher->definition.threads;
    size_t limit = threads > 0 && threads < batch->limit ? threads : batch->limit;
    size_t started = 0;
    bool stopped = false;
    while (flock.count > 0 || (!stopped && started < batch->count)) {
        size_t place;
        if (stopped || started == batch->count || flock.count == limit) {
            place = await_any(fetcher, batch, &flock);
            if (batch->fates[place] == LARDER_OK && batch->tasks[place]->is_handed_back)
                run_here(batch, place);
        } else {
            place = started++;
            struct task *task = batch->tasks[place];
            if (!task->has_started && (place > 0 || task->is_background))
                task_start_clock(task);
            task->has_started = true;
            if (start(fetcher, batch, task)) {
                flock.places[flock.count++] = place;
                continue;
            }
            run_here(batch, place);
        }
        stopped |= must_stop(batch, &flock, place);
    }
    while (started < batch->count)
        batch->fates[started++] = LARDER_CANCELLED;
    return stopped;
}

/* ---- The prewarmer, and the end ------------------------------------------------------------- */

bool pool_start_prewarmer(larder_fetcher *fetcher, void *(*run)(void *))
{
    struct pool *pool = enter(fetcher);
    if (!pool->has_prewarmer)
        pool->has_prewarmer = start_thread(&pool->prewarmer, run, fetcher);
    bool started = pool->has_prewarmer;
    fetch_unlock();
    return started;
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
