/* Fetching many keys. */
#include <stdio.h>
#include <stdlib.h>

#include "base/checks.h"
#include "fetch/engine/dispatch.h"
#include "fetch/engine/fetcher.h"
#include "fetch/engine/refresh.h"
#include "fetch/engine/result.h"
#include "fetch/engine/serve.h"

/* Some of a call's tasks, and where each one's result goes. */
struct pending {
    struct task **tasks;
    size_t *places;
    size_t count;
};

struct many {
    larder_fetcher *fetcher;
    larder_result *results;
    struct pending to_load;
    struct pending to_refresh;
    larder_status *ends; /* of those to load */

    size_t first_failure; /* the place; SIZE_MAX for none */
    char message[2 * MESSAGE_SIZE];
};

static void note_result(struct many *many, size_t place)
{
    larder_status status = many->results[place].status;
    if (status == LARDER_OK || status == LARDER_MISS || status == LARDER_SHORT_BUFFER ||
        status == LARDER_CANCELLED || place >= many->first_failure)
        return;
    many->first_failure = place;
    snprintf(many->message, sizeof many->message, "%s",
             larder_errmsg(many->fetcher->definition.cache));
}

static void retire(struct many *many, struct task *task, size_t place)
{
    note_result(many, place);
    warn_of_task(&many->fetcher->reporter, task);
    if (many->results[place].status != LARDER_CANCELLED)
        report_fetch(&many->fetcher->reporter, (larder_key){task->key, task->load.key_len},
                     &many->results[place], task->began_us);
    task_drop(task);
}

static void consider(struct many *many, struct task *task, size_t place)
{
    enum next_step next = serve_or_plan_load(task, &many->results[place]);
    if (next == NEXT_NOTHING) {
        retire(many, task, place);
        return;
    }
    struct pending *pending = next == NEXT_LOAD ? &many->to_load : &many->to_refresh;
    /* Later keys may replace the handle's sentence before this one is retired. */
    note_result(many, place);
    pending->tasks[pending->count] = task;
    pending->places[pending->count++] = place;
}

/* All at once, so that they make one batch. */
static void refresh_stale(struct many *many)
{
    struct pending *stale = &many->to_refresh;
    if (stale->count > 0)
        refresh_request(&many->fetcher->pool, stale->tasks, stale->places, stale->count,
                        many->results);
    for (size_t i = 0; i < stale->count; i++)
        retire(many, stale->tasks[i], stale->places[i]);
    stale->count = 0;
}

/* A round leaves for the next one the keys whose flight gave them no outcome. */
static void load_all(struct many *many, const larder_fetch_options *options)
{
    struct pool *pool = &many->fetcher->pool;
    struct pending *missing = &many->to_load;
    size_t limit = pool->definition->config.threads > 0 ? pool->definition->config.threads : 1;
    if (options->concurrency != 0 && options->concurrency < limit)
        limit = options->concurrency;

    for (bool stopped = false; missing->count > 0;) {
        struct dispatch round = {missing->tasks,
                                 many->ends,
                                 missing->count,
                                 limit,
                                 options->flags & LARDER_FETCH_STOP_ON_ERROR,
                                 pool->definition->cache};
        for (size_t i = 0; i < round.count; i++)
            many->ends[i] = LARDER_CANCELLED;
        if (!stopped)
            stopped = missing->tasks[0]->loaders.batch != NULL ? dispatch_as_batch(pool, &round)
                                                               : dispatch_one_by_one(pool, &round);

        missing->count = 0;
        for (size_t i = 0; i < round.count; i++) {
            struct task *task = missing->tasks[i];
            size_t place = missing->places[i];
            if (many->ends[i] == LARDER_OK && task->status == LARDER_CHANGED) {
                consider(many, task, place);
                continue;
            }
            result_of_load(task, many->ends[i], &many->results[place]);
            retire(many, task, place);
        }
        refresh_stale(many);
    }
}

static larder_status run(struct many *many, const larder_key *keys, size_t count,
                         const larder_fetch_options *options)
{
    larder *cache = many->fetcher->definition.cache;
    struct call_loader *call_loader;
    begin_fetch(many->fetcher, options, CALL_MANY);
    PASS(call_loader_make(cache, options, &call_loader));
    for (size_t i = 0; i < count; i++) {
        struct task *task;
        many->results[i].status =
            task_make(&many->fetcher->definition, cache, keys[i], options, call_loader, &task);
        if (task != NULL)
            consider(many, task, i);
        else
            note_result(many, i);
    }
    refresh_stale(many);
    load_all(many, options);
    call_loader_drop(call_loader);
    if (many->first_failure == SIZE_MAX)
        return LARDER_OK;
    return larder_fail(cache, many->results[many->first_failure].status, "%s", many->message);
}

larder_status larder_fetch_many(larder_fetcher *fetcher, const larder_key *keys, size_t count,
                                const larder_fetch_options *options, larder_result *results)
{
    static const larder_fetch_options defaults;
    struct task **tasks = calloc(count + 1, 2 * sizeof(struct task *));
    size_t *places = calloc(count + 1, 2 * sizeof *places);
    larder_status *ends = calloc(count + 1, sizeof *ends);
    larder *cache = larder_fetcher_cache(fetcher);
    larder_status status = check_options(fetcher, options);
    bool has_lists = count == 0 || (keys != NULL && results != NULL);
    bool has_room = tasks != NULL && places != NULL && ends != NULL;
    if (status == LARDER_OK && !has_lists)
        status = larder_fail(cache, LARDER_INVALID, "the list of keys or of results is NULL");
    if (status == LARDER_OK && !has_room)
        status = fail_memory(cache);
    for (size_t i = 0; results != NULL && i < count; i++)
        results[i] = (larder_result){results[i].buf, results[i].buf_size,
                                     status != LARDER_OK ? status : LARDER_CANCELLED,
                                     .layer = LARDER_FROM_LOADER};

    if (status == LARDER_OK && fetcher != NULL && has_lists && has_room) {
        struct many many = {fetcher,
                            results,
                            {tasks, places},
                            {tasks + count, places + count},
                            ends,
                            .first_failure = SIZE_MAX};
        status = run(&many, keys, count, options != NULL ? options : &defaults);
    } else {
        release_arg(options);
    }
    free(tasks);
    free(places);
    free(ends);
    return status;
}
