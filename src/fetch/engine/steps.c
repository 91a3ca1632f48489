/* Fetching in steps, for a caller that does the loading itself. */
#include "fetch/engine/clock.h"
#include "fetch/engine/fetcher.h"
#include "fetch/engine/fleet.h"
#include "fetch/engine/load.h"
#include "fetch/engine/result.h"
#include "fetch/engine/serve.h"
#include "fetch/engine/store.h"
#include "fetch/wipe.h"

/* True if the caller is to load. */
static bool begin_task(struct task *task, larder_result *result)
{
    enum next_step next;
    do {
        next = serve_cached(task, true, result);
        if (next == NEXT_NOTHING || (next == NEXT_REFRESH && result->status != LARDER_OK))
            return false;
        if (load_begin(task, false))
            return true;
    } while (next == NEXT_LOAD && task->status == LARDER_CHANGED);
    if (next == NEXT_LOAD)
        result_of_load(task, LARDER_OK, result);
    return false;
}

larder_status larder_fetch_begin(larder_fetcher *fetcher, const void *key, size_t key_len,
                                 const larder_fetch_options *options, larder_result *result,
                                 larder_load **load)
{
    larder_status status = check_call(fetcher, options, result);
    if (load != NULL)
        *load = NULL;
    else if (status == LARDER_OK)
        status = result->status = larder_fail(fetcher->definition.cache, LARDER_INVALID,
                                              "the place for the load is NULL");
    if (status != LARDER_OK || load == NULL) {
        release_arg(options);
        return status;
    }

    struct task *task;
    warn_of_options(&fetcher->reporter, options, CALL_BEGIN);
    result->status =
        task_for_call(&fetcher->definition, (larder_key){key, key_len}, options, &task);
    if (task == NULL)
        return result->status;
    bool loads = begin_task(task, result);
    if (result->status != LARDER_LOADING)
        report_fetch(&fetcher->reporter, (larder_key){key, key_len}, result, task->began_us);
    if (loads)
        *load = &task->load;
    else
        task_drop(task);
    return result->status;
}

larder_status larder_fetch_commit(larder_load *load, larder_result *result)
{
    struct task *task = (struct task *)load;
    larder_result unwanted = {0};
    if (task == NULL)
        return larder_fail(NULL, LARDER_INVALID, "the load is NULL");
    if (result == NULL)
        result = &unwanted;
    load_finish(task, timer_us() - task->began_us);
    result_of_load(task, LARDER_OK, result);
    task_drop(task);
    wipe_and_free(unwanted.value, unwanted.value_len);
    return result->status;
}

void larder_fetch_abort(larder_load *load)
{
    struct task *task = (struct task *)load;
    if (task == NULL)
        return;
    fleet_leave(task);
    abandon_flight(task->cache, &task->flight);
    task_drop(task);
}
