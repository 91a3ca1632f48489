#include "fetch/engine/pool.h"

#include <signal.h>
#include <stdlib.h>

#include "fetch/engine/clock.h"
#include "fetch/engine/load.h"
#include "fetch/process_lock.h"

/* Loaders are the program's code, and musl's default is 128 KiB. */
#define MIN_STACK_SIZE ((size_t)2 << 20)

struct job {
    TAILQ_ENTRY(job) link;
    enum job_state state;
    bool is_given_up; /* by its caller, so its thread frees it */
    int64_t deadline_ms;
    size_t count;
    struct task *tasks[];
};

/* Takes the lock. */
static void enter(struct pool *pool)
{
    process_lock();
    if (pool->epoch == fork_count())
        return;
    free(pool->threads);
    pool->threads = NULL;
    pool->thread_count = pool->busy_count = 0;
    pool->cannot_attach = pool->has_prewarmer = pool->closing = false;
    pool->epoch = fork_count();
    process_condition_init(&pool->work);
    process_condition_init(&pool->done);
    TAILQ_INIT(&pool->jobs);
    refresh_queue_init(&pool->refreshes);
}

/* Without the lock, since a task's last reference calls the program's `release`. */
static void drop_tasks(struct task *const *tasks, size_t count)
{
    for (size_t i = 0; i < count; i++)
        task_drop(tasks[i]);
}

static void job_free(struct job *job)
{
    drop_tasks(job->tasks, job->count);
    free(job);
}

/* ---- Running: with the lock held before and after -------------------------------------------- */

static void run_job(struct pool *pool, larder *cache, bool hands_back)
{
    struct job *job = TAILQ_FIRST(&pool->jobs);
    TAILQ_REMOVE(&pool->jobs, job, link);
    if (!hands_back) {
        job->state = JOB_RUNNING;
        pool->busy_count++;
        process_unlock();
        load_run(job->tasks, job->count, cache);
        process_lock();
        pool->busy_count--;
    }
    job->state = hands_back ? JOB_HANDED_BACK : JOB_OVER;
    pthread_cond_broadcast(&pool->done);
    if (job->is_given_up) {
        process_unlock();
        job_free(job);
        process_lock();
    }
}

/* Runs the oldest and the rest of its batch. Adds to *loads, and returns how many it took. */
static size_t run_refreshes(struct pool *pool, larder *cache, size_t *loads)
{
    struct task *tasks[MAX_REFRESHES];
    size_t count = refresh_queue_take(&pool->refreshes, tasks);
    unsigned epoch = pool->epoch;
    pool->busy_count++;
    process_unlock();
    for (size_t i = 0; i < count; i++)
        task_start_clock(tasks[i]);
    *loads += load_run(tasks, count, cache);

    process_lock();
    /* If the loader forked and this is the child, the pool may have been started afresh. */
    if (pool->epoch == epoch) {
        refresh_queue_finish(&pool->refreshes, tasks, count);
        pool->busy_count--;
    }
    process_unlock();
    drop_tasks(tasks, count);
    process_lock();
    return count;
}

/* With no primary, a caller could no more share or store a load than this thread can. */
static bool attach(struct pool *pool, larder **cache)
{
    if (*cache != NULL)
        return true;
    process_unlock();
    larder_status status = larder_open_again(pool->definition->cache, cache);
    process_lock();
    pool->cannot_attach = status != LARDER_OK && status != LARDER_NO_PRIMARY;
    return !pool->cannot_attach;
}

static void *work(void *arg)
{
    struct pool *pool = arg;
    larder *cache = NULL;
    size_t loads = 0;
    process_lock();
    while (!pool->closing) {
        int64_t ready_at = refresh_queue_ready_at(&pool->refreshes);
        if (TAILQ_EMPTY(&pool->jobs) && ready_at > timer_ms()) {
            process_wait(&pool->work, ready_at);
            continue;
        }
        bool can_load = attach(pool, &cache);
        if (pool->closing)
            break;
        if (!TAILQ_EMPTY(&pool->jobs))
            run_job(pool, cache, !can_load);
        else if (!can_load)
            process_wait(&pool->work, timer_ms() + OVERDUE_MS);
        else if (refresh_queue_ready_at(&pool->refreshes) <= timer_ms())
            run_refreshes(pool, cache, &loads);
    }
    process_unlock();
    larder_close(cache);
    return NULL;
}

/* The thread takes none of the program's signals. */
static bool start_thread(pthread_t *thread, void *(*run)(void *), void *arg)
{
    pthread_attr_t attributes;
    size_t stack_size;
    if (pthread_attr_init(&attributes) != 0)
        return false;
    if (pthread_attr_getstacksize(&attributes, &stack_size) == 0 && stack_size < MIN_STACK_SIZE)
        pthread_attr_setstacksize(&attributes, MIN_STACK_SIZE);

    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(thread, &attributes, run, arg) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    return started;
}

static bool needs_another_thread(const struct pool *pool)
{
    return pool->busy_count >= pool->thread_count || !TAILQ_EMPTY(&pool->jobs) ||
           !TAILQ_EMPTY(&pool->refreshes.waiting);
}

/* Unless there are as many as there may be. */
static void add_thread(struct pool *pool)
{
    size_t most = pool->definition->config.threads;
    if (pool->threads == NULL && most > 0)
        pool->threads = calloc(most, sizeof *pool->threads);
    if (pool->threads != NULL && pool->thread_count < most)
        pool->thread_count += start_thread(&pool->threads[pool->thread_count], work, pool);
}

/* ---- Jobs ------------------------------------------------------------------------------------ */

struct job *pool_submit(struct pool *pool, struct task *const *tasks, size_t count)
{
    struct job *job = calloc(1, sizeof *job + count * sizeof(struct task *));
    if (job == NULL)
        return NULL;
    job->deadline_ms = tasks[0]->load.monotonic_deadline_ms;
    for (; job->count < count; job->count++) {
        job->tasks[job->count] = task_hold(tasks[job->count]);
        tasks[job->count]->is_done = false;
    }

    enter(pool);
    if (!pool->closing && needs_another_thread(pool))
        add_thread(pool);
    bool is_queued = !pool->closing && pool->thread_count > 0;
    if (is_queued) {
        TAILQ_INSERT_TAIL(&pool->jobs, job, link);
        pthread_cond_signal(&pool->work);
    }
    process_unlock();
    if (is_queued)
        return job;
    job_free(job);
    return NULL;
}

/* The position of a job that has ended, or else of the one whose deadline is first. */
static size_t next_to_end(struct job *const *jobs, size_t count)
{
    size_t first = 0;
    for (size_t i = 0; i < count; i++) {
        if (jobs[i]->state >= JOB_OVER)
            return i;
        if (jobs[i]->deadline_ms < jobs[first]->deadline_ms)
            first = i;
    }
    return first;
}

size_t pool_await(struct pool *pool, struct job *const *jobs, size_t count, enum job_state *state)
{
    size_t position;
    struct job *job;
    enter(pool);
    do {
        position = next_to_end(jobs, count);
        job = jobs[position];
    } while (job->state < JOB_OVER && !pool->closing &&
             process_wait(&pool->done, job->deadline_ms));

    *state = job->state;
    job->is_given_up = true;
    if (*state == JOB_QUEUED)
        TAILQ_REMOVE(&pool->jobs, job, link);
    process_unlock();
    if (*state != JOB_RUNNING)
        job_free(job);
    return position;
}

/* ---- Refreshes ------------------------------------------------------------------------------- */

/* With the lock held. Returns a refresh that the task has replaced, or NULL. */
static struct task *defer(struct pool *pool, struct task *task, int64_t now_ms)
{
    struct task *replaced = NULL;
    size_t before = pool->refreshes.count;
    const struct task *last = TAILQ_LAST(&pool->refreshes.waiting, tasks);
    bool needs_thread =
        needs_another_thread(pool) && (last == NULL || !task_can_batch_with(last, task));
    task->is_background = true;
    task->is_overdue = (pool->thread_count == 0 || pool->cannot_attach) &&
                       refresh_queue_is_overdue(&pool->refreshes, task, now_ms, &replaced);
    if (!task->is_overdue)
        refresh_queue_add(&pool->refreshes, task, now_ms);
    bool is_added = pool->refreshes.count > before;
    if (pool->thread_count == 0 || (is_added && needs_thread))
        add_thread(pool);
    if (is_added)
        pthread_cond_signal(&pool->work);
    return replaced;
}

void pool_defer(struct pool *pool, struct task *const *tasks, size_t count)
{
    struct tasks replaced = TAILQ_HEAD_INITIALIZER(replaced);
    struct task *task;
    struct task *next;
    enter(pool);
    int64_t now_ms = timer_ms();
    for (size_t i = 0; i < count && !pool->closing; i++) {
        task = defer(pool, tasks[i], now_ms);
        if (task != NULL)
            TAILQ_INSERT_TAIL(&replaced, task, link);
    }
    process_unlock();
    TAILQ_FOREACH_SAFE (task, &replaced, link, next)
        task_drop(task);
}

size_t pool_drain(struct pool *pool)
{
    size_t loads = 0;
    enter(pool);
    /* Not those that these loaders queue in their turn. */
    size_t queued = pool->thread_count == 0 ? pool->refreshes.count : 0;
    for (size_t taken = 0;
         taken < queued && pool->epoch == fork_count() && !TAILQ_EMPTY(&pool->refreshes.waiting);)
        taken += run_refreshes(pool, pool->definition->cache, &loads);
    process_unlock();
    return loads;
}

/* ---- The prewarmer, and the end -------------------------------------------------------------- */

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
    int64_t deadline_ms = timer_ms() + ms;
    enter(pool);
    while (ms > 0 && !pool->closing && process_wait(&pool->done, deadline_ms))
        continue;
    bool open = !pool->closing;
    process_unlock();
    return open;
}

void pool_close(struct pool *pool, struct tasks *unstarted)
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
    pool->threads = NULL;
    pool->thread_count = 0;
    TAILQ_CONCAT(unstarted, &pool->refreshes.waiting, link);
}
