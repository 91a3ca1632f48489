/*
 * Fetching many keys.
 *
 * Overlapping batches cannot deadlock: a batch joins others' flights without waiting, loads and
 * ends all the flights that it leads, and only then waits.
 */
#include <stdio.h>
#include <stdlib.h>

#include "fetch/checks.h"
#include "fetch/engine/fetcher.h"
#include "fetch/engine/load.h"
#include "fetch/engine/result.h"
#include "fetch/engine/serve.h"

struct many {
    larder_fetcher *fetcher;
    larder_result *results;
    /* The keys that have still to be loaded, and where each one's result goes. */
    size_t count;
    struct task **tasks;
    size_t *places;
    larder_status *ends;
    larder_load **loads;

    size_t first_failure; /* the place; SIZE_MAX for none */
    char message[2 * MESSAGE_SIZE];
};

static void note_result(struct many *many, size_t place)
{
    larder_status status = many->results[place].status;
    if (status == LARDER_OK || status == LARDER_MISS || status == LARDER_SHORT_BUFFER ||
        status == LARDER_CANCELLED || place > many->first_failure)
        return;
    many->first_failure = place;
    snprintf(many->message, sizeof many->message, "%s",
             larder_errmsg(many->fetcher->definition.cache));
}

static void retire(struct many *many, struct task *task, size_t place)
{
    note_result(many, place);
    if (many->results[place].status != LARDER_CANCELLED)
        report_fetch(&many->fetcher->reporter, (larder_key){task->key, task->load.key_len},
                     &many->results[place], task->began_us);
    task_drop(task);
}

/* Keeps the task for the next round if no layer has its key. */
static void consider(struct many *many, struct task *task, size_t place)
{
    if (!needs_load(&many->fetcher->pool, task, &many->results[place])) {
        retire(many, task, place);
        return;
    }
    many->tasks[many->count] = task;
    many->places[many->count++] = place;
}

static void load_together(struct many *many)
{
    size_t led = 0;
    for (size_t i = 0; i < many->count; i++) {
        struct task *task = many->tasks[i];
        bool flies = load_begin(task, true);
        if (flies && task->flight.leads && !task->awaits_fleet_lock)
            many->loads[led++] = &task->load;
        many->ends[i] = flies && !task->flight.leads ? LARDER_LOADING : LARDER_OK;
    }
    if (led > 0)
        load_in_batch(many->loads, led);
    for (size_t i = 0; i < many->count; i++) {
        if (many->tasks[i]->awaits_fleet_lock)
            load_lead(many->tasks[i]);
    }
    for (size_t i = 0; i < many->count; i++) {
        if (many->ends[i] == LARDER_LOADING)
            load_wait(many->tasks[i]);
        many->ends[i] = LARDER_OK;
    }
}

static void cancel_all(struct many *many)
{
    for (size_t i = 0; i < many->count; i++)
        many->ends[i] = LARDER_CANCELLED;
}

static void load_all(struct many *many, const larder_fetch_options *options)
{
    const larder_fetcher_config *config = &many->fetcher->definition.config;
    size_t limit = config->threads > 0 ? config->threads : 1;
    if (options->concurrency != 0 && options->concurrency < limit)
        limit = options->concurrency;

    bool stopped = false;
    while (many->count > 0) {
        if (stopped)
            cancel_all(many);
        else if (config->batch_loader != NULL && options->loader == NULL)
            load_together(many);
        else
            stopped = pool_run(&many->fetcher->pool,
                               &(struct batch){many->tasks, many->ends, many->count, limit,
                                               options->flags & LARDER_FETCH_STOP_ON_ERROR,
                                               many->fetcher->definition.cache});
        size_t count = many->count;
        many->count = 0;
        for (size_t i = 0; i < count; i++) {
            struct task *task = many->tasks[i];
            if (many->ends[i] == LARDER_OK && task->status == LARDER_CHANGED) {
                consider(many, task, many->places[i]);
                continue;
            }
            result_of_load(task, many->ends[i], &many->results[many->places[i]]);
            retire(many, task, many->places[i]);
        }
    }
}

static larder_status run(struct many *many, const larder_key *keys, size_t count,
                         const larder_fetch_options *options)
{
    larder *cache = many->fetcher->definition.cache;
    struct call_loader *call_loader;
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
    struct many many = {
        .fetcher = fetcher,
        .results = results,
        .tasks = calloc(count + 1, sizeof(struct task *)),
        .places = calloc(count + 1, sizeof *many.places),
        .ends = calloc(count + 1, sizeof *many.ends),
        .loads = calloc(count + 1, sizeof(larder_load *)),
        .first_failure = SIZE_MAX,
    };
    larder *cache = larder_fetcher_cache(fetcher);
    larder_status status = check_options(fetcher, options);
    bool has_lists = count == 0 || (keys != NULL && results != NULL);
    bool has_room =
        many.tasks != NULL && many.places != NULL && many.ends != NULL && many.loads != NULL;
    if (status == LARDER_OK && !has_lists)
        status = larder_fail(cache, LARDER_INVALID, "the list of keys or of results is NULL");
    if (status == LARDER_OK && !has_room)
        status = fail_memory(cache);
    for (size_t i = 0; results != NULL && i < count; i++)
        results[i] = (larder_result){results[i].buf, results[i].buf_size,
                                     status != LARDER_OK ? status : LARDER_CANCELLED,
                                     .layer = LARDER_FROM_LOADER};

    if (status == LARDER_OK && fetcher != NULL && has_lists && has_room)
        status = run(&many, keys, count, options != NULL ? options : &defaults);
    else
        release_arg(options);
    free(many.tasks);
    free(many.places);
    free(many.ends);
    free(many.loads);
    return status;
}
