#include "fetch/engine/dispatch.h"

#include "fetch/engine/load.h"

/* NULL if the tasks are to run in place, as a lone load with no deadline may as well. */
static struct job *submit(struct pool *pool, struct task *const *tasks, size_t count, bool is_alone)
{
    if (pool->definition->config.threads == 0 || !task_may_outlive_call(tasks[0]) ||
        (is_alone && tasks[0]->load.monotonic_deadline_ms == LARDER_NEVER))
        return NULL;
    return pool_submit(pool, tasks, count);
}

static void run_in_place(const struct dispatch *dispatch, size_t first, size_t count)
{
    load_run(&dispatch->tasks[first], count, dispatch->cache);
    for (size_t i = first; i < first + count; i++) {
        struct task *task = dispatch->tasks[i];
        task->has_overrun = task->has_loaded && task_time_left(task) == 0;
        dispatch->ends[i] = LARDER_OK;
    }
}

static void note_ends(const struct dispatch *dispatch, size_t first, size_t count,
                      enum job_state state)
{
    if (state == JOB_HANDED_BACK) {
        run_in_place(dispatch, first, count);
        return;
    }
    for (size_t i = first; i < first + count; i++)
        dispatch->ends[i] = dispatch->tasks[i]->is_done ? LARDER_OK : LARDER_TIMEOUT;
}

static bool must_stop_after(struct pool *pool, const struct dispatch *dispatch, size_t place)
{
    const struct task *task = dispatch->tasks[place];
    bool failed = dispatch->ends[place] != LARDER_OK ||
                  (task->status != LARDER_OK && task->status != LARDER_MISS &&
                   task->status != LARDER_CHANGED);
    if (dispatch->ends[place] == LARDER_OK && task->status == LARDER_INTERRUPTED)
        return true;
    return (dispatch->stops_on_error && failed) || (task->is_background && !pool_sleep(pool, 0));
}

/* The tasks that are on the pool. */
struct submitted {
    struct job *jobs[MAX_THREADS];
    size_t places[MAX_THREADS];
    size_t count;
};

/* Returns the place of the task that it has waited for. */
static size_t await_one(struct pool *pool, const struct dispatch *dispatch,
                        struct submitted *submitted)
{
    enum job_state state;
    size_t position = pool_await(pool, submitted->jobs, submitted->count, &state);
    size_t place = submitted->places[position];
    submitted->count--;
    submitted->jobs[position] = submitted->jobs[submitted->count];
    submitted->places[position] = submitted->places[submitted->count];
    note_ends(dispatch, place, 1, state);
    return place;
}

bool dispatch_one_by_one(struct pool *pool, const struct dispatch *dispatch)
{
    struct submitted submitted = {0};
    size_t threads = pool->definition->config.threads;
    size_t limit = threads > 0 && threads < dispatch->concurrency ? threads : dispatch->concurrency;
    size_t started = 0;
    bool stopped = false;
    while (submitted.count > 0 || (!stopped && started < dispatch->count)) {
        size_t place;
        if (stopped || started == dispatch->count || submitted.count == limit) {
            place = await_one(pool, dispatch, &submitted);
        } else {
            place = started++;
            struct task *task = dispatch->tasks[place];
            if (!task->has_started && (place > 0 || task->is_background))
                task_start_clock(task);
            task->has_started = true;
            struct job *job = submit(pool, &task, 1, dispatch->concurrency == 1);
            if (job != NULL) {
                submitted.jobs[submitted.count] = job;
                submitted.places[submitted.count++] = place;
                continue;
            }
            run_in_place(dispatch, place, 1);
        }
        stopped |= must_stop_after(pool, dispatch, place);
        for (size_t i = 0; dispatch->stops_on_error && i < submitted.count; i++)
            stopped |= dispatch->tasks[submitted.places[i]]->has_failed;
    }
    while (started < dispatch->count)
        dispatch->ends[started++] = LARDER_CANCELLED;
    return stopped;
}

bool dispatch_as_batch(struct pool *pool, const struct dispatch *dispatch)
{
    for (size_t i = 0; i < dispatch->count; i++) {
        /* Even a batch of one key goes to the batch loader. */
        dispatch->tasks[i]->loaders.single = NULL;
        if (dispatch->tasks[i]->is_background)
            task_start_clock(dispatch->tasks[i]);
    }
    struct job *job = submit(pool, dispatch->tasks, dispatch->count, true);
    enum job_state state = JOB_HANDED_BACK;
    if (job != NULL)
        pool_await(pool, &job, 1, &state);
    note_ends(dispatch, 0, dispatch->count, state);

    for (size_t i = 0; i < dispatch->count; i++) {
        if (must_stop_after(pool, dispatch, i))
            return true;
    }
    return false;
}
