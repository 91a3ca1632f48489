/* Fetching one key: in one call, as a view, or in steps. */
#include <stdlib.h>
#include <string.h>

#include "fetch/fetcher.h"
#include "fetch/fresh.h"

#define KNOWN_FLAGS (LARDER_NO_DISK | LARDER_FETCH_REFRESH | LARDER_FETCH_STOP_ON_ERROR)

static void reset(larder_result *result)
{
    *result =
        (larder_result){result->buf, result->buf_size, LARDER_MISS, .layer = LARDER_FROM_LOADER};
}

larder_status check_options(larder_fetcher *fetcher, const larder_fetch_options *options)
{
    if (fetcher == NULL)
        return larder_fail(NULL, LARDER_INVALID, "the fetcher is NULL");
    if (fetcher->definition.prewarm != NULL)
        prewarm_arrange(fetcher);
    if (options == NULL)
        return LARDER_OK;

    larder *cache = fetcher->cache;
    PASS(
        check_reserved(cache, "larder_fetch_options", options->reserved, sizeof options->reserved));
    PASS(check_duration(cache, "ttl_ms", options->ttl_ms));
    PASS(check_duration(cache, "timeout_ms", options->timeout_ms));
    if ((unsigned)options->policy > LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT ||
        (options->flags & ~KNOWN_FLAGS))
        return larder_fail(cache, LARDER_INVALID, "the options have an unknown policy or flag");
    return check_tags(fetcher, cache, options->tag_count);
}

larder_status check_call(larder_fetcher *fetcher, const larder_fetch_options *options,
                         larder_result *result)
{
    if (result == NULL)
        return larder_fail(larder_fetcher_cache(fetcher), LARDER_INVALID, "the result is NULL");
    reset(result);
    larder_status status = check_options(fetcher, options);
    if (status != LARDER_OK)
        result->status = status;
    return status;
}

/* ---- Results -------------------------------------------------------------------------------- */

/* Takes over `value`, which is from malloc(). */
static void hand_over(larder_result *result, void *value, size_t len)
{
    result->value_len = len;
    result->status =
        result->buf == NULL || len <= result->buf_size ? LARDER_OK : LARDER_SHORT_BUFFER;
    if (result->buf == NULL) {
        result->value = value;
        return;
    }
    if (result->status == LARDER_OK)
        result->value = memcpy(result->buf, value, len);
    wipe_and_free(value, len);
}

static void hand_over_copy(larder *cache, larder_result *result, const void *value, size_t len)
{
    void *copy = malloc(len + 1);
    if (copy == NULL)
        result->status = fail_memory(cache);
    else
        hand_over(result, memcpy(copy, value, len + 1), len);
}

/* Unless the value is known to be in the first layer, a view there could be of an older one. */
static void hand_over_view(const struct task *task, bool is_there, larder_result *result)
{
    larder_fetcher *fetcher = task->fetcher;
    larder_place place = place_of(fetcher, fetcher->cache, 0, task->key, task->load.key_len);
    char *view = NULL;
    larder_status status = is_there ? fetcher->layers[0]->view(&place, &view) : LARDER_MISS;
    status = layer_failed(fetcher, fetcher->cache, 0, status, false);
    if (status == LARDER_OK && view != NULL)
        hand_over(result, view, strlen(view));
    else if (status == LARDER_OK || status == LARDER_MISS)
        result->status =
            larder_fail(fetcher->cache, LARDER_CHANGED,
                        "the value was not kept in the layer \"%s\"", fetcher->layers[0]->name);
    else
        result->status = status;
}

static bool has_reached_first_layer(const struct task *task, const struct found *found)
{
    const larder_fetcher *fetcher = task->fetcher;
    larder_place place = place_of(fetcher, fetcher->cache, 0, task->key, task->load.key_len);
    larder_metadata first = {0};
    larder_info info;
    if (found->layer == 0)
        return true;
    if (fetcher->layers[0]->probe(&place, &first) != LARDER_OK ||
        first.stored_at_ms < found->metadata.stored_at_ms)
        return false;
    return !(fetcher->following & 1) ||
           (larder_inspect(fetcher->cache, task->key, task->load.key_len, &info) == LARDER_OK &&
            info.version == first.version);
}

/* Leaves found->value to its caller. */
static void serve(const struct task *task, const struct found *found, larder_result *result)
{
    larder_fetcher *fetcher = task->fetcher;
    uint32_t traits = found->metadata.traits;
    result->layer = (int)found->layer;
    result->age_ms = found->age_ms;
    result->stale = is_stale(fetcher, task->policy, traits, found->age_ms);
    result->not_found = has_trait(traits, TRAIT_NOT_FOUND);
    if (result->not_found)
        result->status = LARDER_MISS;
    else if (task->wants_view)
        hand_over_view(task, has_reached_first_layer(task, found), result);
    else
        hand_over_copy(fetcher->cache, result, found->value, found->metadata.value_len);
}

void serve_fallback(const struct task *task, bool needs_grace, larder_result *result)
{
    struct found found;
    result->status = look(task, WANT_FALLBACK, &found);
    if (result->status != LARDER_OK)
        return;
    result->status = LARDER_MISS;
    if (found.standing >= STANDING_IN_GRACE &&
        (!needs_grace || found.standing == STANDING_REVALIDATE ||
         is_in_grace(task->fetcher, task->policy, found.metadata.traits, found.age_ms)))
        serve(task, &found, result);
    wipe_and_free(found.value, found.metadata.value_len);
}

/* ---- The steps of a fetch ------------------------------------------------------------------- */

static void remember(struct task *task, struct found *found)
{
    bool is_value = !has_trait(found->metadata.traits, TRAIT_NOT_FOUND);
    wipe_and_free((void *)task->load.stale, task->load.stale_len);
    task->seen_version = found->seen_version;
    task->stale_layer = found->layer;
    task->stale_stored_ms = found->metadata.stored_at_ms;
    task->load.stale = is_value ? found->value : NULL;
    task->load.stale_len = task->load.stale != NULL ? found->metadata.value_len : 0;
    task->load.stale_age_ms = task->load.stale != NULL ? found->age_ms : 0;
    if (!is_value)
        free(found->value);
}

enum looked {
    LOOKED_DONE,
    LOOKED_REFRESH, /* the result is final, and stale */
    LOOKED_LOAD
};

static enum looked fetch_look(struct task *task, bool may_refresh_later, larder_result *result)
{
    struct found found;
    reset(result);
    larder_status status = look(task, task->wants_view ? WANT_VIEW : WANT_SERVABLE, &found);
    if (status != LARDER_OK) {
        result->status = status;
        return LOOKED_DONE;
    }
    bool serves = found.standing == STANDING_FRESH ||
                  (found.standing == STANDING_REVALIDATE && may_refresh_later);
    task->revalidates = found.standing == STANDING_REVALIDATE && !serves;
    if (serves)
        serve(task, &found, result);
    remember(task, &found);
    /* A view that has vanished since the probe is a miss. */
    if (!serves || result->status == LARDER_CHANGED) {
        reset(result);
        return LOOKED_LOAD;
    }
    return found.standing == STANDING_REVALIDATE ? LOOKED_REFRESH : LOOKED_DONE;
}

bool fetch_needs_load(struct task *task, larder_result *result)
{
    bool may_defer = task_may_outlive_call(task);
    enum looked looked = fetch_look(task, may_defer || task->is_being_refreshed, result);
    if (looked == LOOKED_REFRESH && may_defer && task_has_loader(task))
        pool_defer(task);
    return looked == LOOKED_LOAD && task_has_loader(task);
}

void fetch_conclude(struct task *task, larder_status fate, larder_result *result)
{
    larder *cache = task->fetcher->cache;
    larder_status status = fate == LARDER_OK ? task->status : fate;
    reset(result);
    if (status == LARDER_MISS) {
        result->not_found = task->answer == ANSWER_NOT_FOUND;
    } else if (status == LARDER_OK && task->wants_view) {
        hand_over_view(task, task->is_kept, result);
    } else if (status == LARDER_OK) {
        hand_over(result, task->value, task->value_len);
        task->value = NULL;
    } else {
        /* Looked up afresh: the stale value may have been invalidated during the load. */
        if (status == LARDER_LOAD_FAILED || status == LARDER_TIMEOUT)
            serve_fallback(task, true, result);
        if (result->layer != LARDER_FROM_LOADER)
            return;
        const char *cause =
            fate == LARDER_TIMEOUT ? "the load took too long" : larder_strerror(fate);
        result->status =
            larder_fail(cache, status, "\"%s\": %s", show(task->key, task->load.key_len).text,
                        fate == LARDER_OK ? task->message : cause);
    }
}

static void fetch_task(struct task *task, larder_result *result)
{
    larder_status fate;
    do {
        if (!fetch_needs_load(task, result))
            return;
        pool_run(task->fetcher, &(struct batch){&task, &fate, 1, 1, .cache = task->fetcher->cache});
    } while (fate == LARDER_OK && task->status == LARDER_CHANGED);
    fetch_conclude(task, fate, result);
}

/* ---- In one call ---------------------------------------------------------------------------- */

/* The common hit: no task, and no allocation unless the caller asks for one. */
static bool fetch_plainly(larder_fetcher *fetcher, const void *key, size_t key_len,
                          const larder_fetch_options *options, larder_result *result)
{
    larder_policy policy = options != NULL && options->policy != LARDER_POLICY_DEFAULT
                               ? options->policy
                               : fetcher->definition.policy;
    larder_info info;
    if (!fetcher->is_plain || result->buf == NULL || policy >= LARDER_POLICY_NETWORK_ONLY ||
        (options != NULL && (options->flags & LARDER_FETCH_REFRESH)) ||
        larder_get_info(fetcher->cache, key, key_len, result->buf, result->buf_size, &info) !=
            LARDER_OK ||
        has_trait(info.user_flags, TRAIT_NOT_FOUND | TRAIT_MARKER) ||
        is_stale(fetcher, policy, info.user_flags, info.age_ms))
        return false;
    result->status = LARDER_OK;
    result->value = result->buf;
    result->value_len = info.value_len;
    result->layer = 0;
    result->age_ms = info.age_ms;
    return true;
}

larder_status task_for_call(larder_fetcher *fetcher, larder_key key,
                            const larder_fetch_options *options, struct task **task)
{
    struct grant *grant;
    *task = NULL;
    PASS(grant_make(fetcher->cache, options, &grant));
    larder_status status = task_make(fetcher, fetcher->cache, key, options, grant, task);
    grant_drop(grant);
    return status;
}

static larder_status fetch_one(larder_fetcher *fetcher, larder_key key,
                               const larder_fetch_options *options, bool wants_view,
                               larder_result *result)
{
    struct task *task;
    result->status = task_for_call(fetcher, key, options, &task);
    if (task == NULL)
        return result->status;
    task->wants_view = wants_view;
    fetch_task(task, result);
    watch_fetch(fetcher, key, result, task->began_us);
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
        int64_t began_us = fetcher->log != NULL ? timer_us() : 0;
        if (!fetch_plainly(fetcher, key, key_len, options, result))
            return fetch_one(fetcher, (larder_key){key, key_len}, options, false, result);
        watch_fetch(fetcher, (larder_key){key, key_len}, result, began_us);
    }
    release_arg(options);
    return status;
}

larder_status larder_fetch(larder_fetcher *fetcher, const void *key, size_t key_len,
                           const larder_fetch_options *options, larder_result *result)
{
    if (fetcher != NULL && options == NULL && fetcher->quick_age_ms != 0 &&
        serve_fresh(fetcher->cache, key, key_len, fetcher->quick_age_ms, result))
        return LARDER_OK;
    return fetch_checked(fetcher, key, key_len, options, result);
}

larder_status larder_fetch_resolve(larder_fetcher *fetcher, const void *key, size_t key_len,
                                   const larder_fetch_options *options, larder_result *result)
{
    larder_status status = check_call(fetcher, options, result);
    if (status == LARDER_OK && fetcher->layers[0]->view == NULL)
        status = result->status =
            larder_fail(fetcher->cache, LARDER_INVALID, "the layer \"%s\" has no view",
                        fetcher->layers[0]->name);
    if (status == LARDER_OK)
        return fetch_one(fetcher, (larder_key){key, key_len}, options, true, result);
    release_arg(options);
    return status;
}

/* ---- In steps ------------------------------------------------------------------------------- */

/* True if the caller is to load. */
static bool begin_task(struct task *task, larder_result *result)
{
    enum looked looked;
    do {
        looked = fetch_look(task, true, result);
        if (looked == LOOKED_DONE || (looked == LOOKED_REFRESH && result->status != LARDER_OK))
            return false;
        if (load_begin(task, false))
            return true;
    } while (looked == LOOKED_LOAD && task->status == LARDER_CHANGED);
    if (looked == LOOKED_LOAD)
        fetch_conclude(task, LARDER_OK, result);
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
        status = result->status =
            larder_fail(fetcher->cache, LARDER_INVALID, "the place for the load is NULL");
    if (status != LARDER_OK || load == NULL) {
        release_arg(options);
        return status;
    }

    struct task *task;
    result->status = task_for_call(fetcher, (larder_key){key, key_len}, options, &task);
    if (task == NULL)
        return result->status;
    bool loads = begin_task(task, result);
    if (result->status != LARDER_LOADING)
        watch_fetch(fetcher, (larder_key){key, key_len}, result, task->began_us);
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
    fetch_conclude(task, LARDER_OK, result);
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
    abandon(task->cache, &task->flight);
    task_drop(task);
}
