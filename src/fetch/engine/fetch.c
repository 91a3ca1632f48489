/* Fetching one key: its value, or its view. */
#include <larder/meter.h>

#include "base/checks.h"
#include "fetch/engine/clock.h"
#include "fetch/engine/dispatch.h"
#include "fetch/engine/fetcher.h"
#include "fetch/engine/freshness.h"
#include "fetch/engine/refresh.h"
#include "fetch/engine/result.h"
#include "fetch/engine/serve.h"
#include "fetch/engine/warnings.h"

static void fetch_task(struct pool *pool, struct task *task, larder_result *result)
{
    larder_status end;
    do {
        enum next_step next = serve_or_plan_load(task, result);
        if (next == NEXT_REFRESH)
            refresh_request(pool, &task, &(size_t){0}, 1, result);
        if (next != NEXT_LOAD)
            return;
        dispatch_one_by_one(
            pool, &(struct dispatch){&task, &end, 1, 1, .cache = pool->definition->cache});
    } while (end == LARDER_OK && task->status == LARDER_CHANGED);
    result_of_load(task, end, result);
}

/* A fresh hit in the shared cache, into the caller's buffer, needs no task. */
static bool serve_from_shared(larder_fetcher *fetcher, const void *key, size_t key_len,
                              const larder_fetch_options *options, larder_result *result)
{
    larder_policy policy = options != NULL && options->policy != LARDER_POLICY_DEFAULT
                               ? options->policy
                               : fetcher->definition.config.policy;
    larder_info info;
    if (!fetcher->starts_in_shared || result->buf == NULL || policy >= LARDER_POLICY_NETWORK_ONLY ||
        (options != NULL && (options->flags & LARDER_FETCH_REFRESH)) ||
        larder_get_info(fetcher->definition.cache, key, key_len, result->buf, result->buf_size,
                        &info) != LARDER_OK ||
        has_trait(info.user_flags, TRAIT_NOT_FOUND | TRAIT_MARKER) ||
        is_stale(&fetcher->definition.config, policy, info.user_flags, info.age_ms))
        return false;
    result->status = LARDER_OK;
    result->value = result->buf;
    result->value_len = info.value_len;
    result->layer = 0;
    result->age_ms = info.age_ms;
    result->type = info.type;
    return true;
}

static larder_status fetch_one(larder_fetcher *fetcher, larder_key key,
                               const larder_fetch_options *options, bool wants_view,
                               larder_result *result)
{
    struct task *task;
    result->status = task_for_call(&fetcher->definition, key, options, &task);
    if (task == NULL)
        return result->status;
    task->wants_view = wants_view;
    fetch_task(&fetcher->pool, task, result);
    warn_of_task(&fetcher->reporter, task);
    report_fetch(&fetcher->reporter, key, result, task->began_us);
    task_drop(task);
    return result->status;
}

__attribute__((noinline)) static larder_status fetch_checked(larder_fetcher *fetcher,
                                                             const void *key, size_t key_len,
                                                             const larder_fetch_options *options,
                                                             larder_result *result)
{
    larder_status status = check_call(fetcher, options, result);
    if (status == LARDER_OK && fetcher != NULL) {
        begin_fetch(fetcher, options, CALL_FETCH);
        int64_t began_us = fetcher->reporter.log != NULL ? timer_us() : 0;
        if (!serve_from_shared(fetcher, key, key_len, options, result))
            return fetch_one(fetcher, (larder_key){key, key_len}, options, false, result);
        report_fetch(&fetcher->reporter, (larder_key){key, key_len}, result, began_us);
    }
    release_arg(options);
    return status;
}

/* The fast path: an entry with no user flags has its fetcher's TTL. False leaves the result as it
 * was. */
static bool serve_fresh(larder *cache, const void *key, size_t key_len, int64_t ttl_ms,
                        larder_result *result)
{
    size_t len;
    int64_t age_ms = ttl_ms;
    if (result == NULL || larder_meter_get(cache, key, key_len, result->buf, result->buf_size, &len,
                                           &age_ms) != LARDER_OK)
        return false;
    *result = (larder_result){result->buf, result->buf_size, LARDER_OK, result->buf,
                              len,         .age_ms = age_ms};
    return true;
}

larder_status larder_fetch(larder_fetcher *fetcher, const void *key, size_t key_len,
                           const larder_fetch_options *options, larder_result *result)
{
    if (fetcher != NULL && options == NULL && fetcher->fast_path_ttl_ms != 0 &&
        serve_fresh(fetcher->definition.cache, key, key_len, fetcher->fast_path_ttl_ms, result))
        return LARDER_OK;
    return fetch_checked(fetcher, key, key_len, options, result);
}

larder_status larder_fetch_resolve(larder_fetcher *fetcher, const void *key, size_t key_len,
                                   const larder_fetch_options *options, larder_result *result)
{
    larder_status status = check_call(fetcher, options, result);
    if (status == LARDER_OK && fetcher->definition.layers.at[0]->view == NULL)
        status = result->status =
            larder_fail(fetcher->definition.cache, LARDER_INVALID, "the layer \"%s\" has no view",
                        fetcher->definition.layers.at[0]->name);
    if (status != LARDER_OK) {
        release_arg(options);
        return status;
    }
    begin_fetch(fetcher, options, CALL_FETCH);
    return fetch_one(fetcher, (larder_key){key, key_len}, options, true, result);
}

larder_status larder_fetcher_get(larder_fetcher *fetcher, const void *key, size_t key_len,
                                 larder_result *result)
{
    struct task *task;
    PASS(check_call(fetcher, NULL, result));
    result->status = task_for_call(&fetcher->definition, (larder_key){key, key_len}, NULL, &task);
    if (task == NULL)
        return result->status;
    /* Those policies say when to load, and would otherwise never give back what they store. */
    if (task->policy >= LARDER_POLICY_NETWORK_ONLY)
        task->policy = LARDER_POLICY_MAX_AGE;
    result_of_fallback(task, false, result);
    report_fetch(&fetcher->reporter, (larder_key){key, key_len}, result, task->began_us);
    task_drop(task);
    return result->status;
}
