/* One key's load: leading its flight or waiting for it. */
#include <stdlib.h>
#include <string.h>

#include "fetch/fetcher.h"

/* The message of a miss that is no not-found, by which the waiters tell the two apart. */
#define SKIPPED "the loader skipped it"

/* The handle's sentence begins with the key, which the fetch will add for itself. */
static void fail_as_handle(struct task *task, larder_status status)
{
    const char *sentence = larder_errmsg(task->cache);
    const char *after_key = sentence[0] == '"' ? strstr(sentence, "\": ") : NULL;
    task_fail(task, status, after_key != NULL ? after_key + strlen("\": ") : sentence);
}

static bool is_stale_value_there(const struct task *task)
{
    const larder_fetcher *fetcher = task->fetcher;
    if (fetcher->outside >> task->stale_layer & 1) {
        larder_place place =
            place_of(fetcher, task->cache, task->stale_layer, task->key, task->load.key_len);
        larder_metadata metadata = {0};
        return fetcher->layers[task->stale_layer]->probe(&place, &metadata) == LARDER_OK &&
               metadata.stored_at_ms == task->stale_stored_ms;
    }
    larder_info info;
    return larder_inspect(task->cache, task->key, task->load.key_len, &info) == LARDER_OK &&
           info.version == task->seen_version;
}

/* It was read before the flight began, and a loader that answered with it could undo a removal. */
static void check_stale_value(struct task *task)
{
    if (task->load.stale != NULL && !is_stale_value_there(task))
        task_forget_stale(task);
}

bool load_begin(struct task *task, bool joins)
{
    bool must_load = task_must_load(task);
    larder_flight_options options = {
        .lease_ms = task->fetcher->definition.lease_ms,
        .tags = (const char *const *)task->tags.items,
        .tag_count = task->tags.count,
        .version = task->seen_version,
        .flags = (must_load ? 0 : LARDER_FLIGHT_IF_VERSION) | (joins ? 0 : LARDER_FLIGHT_NO_JOIN) |
                 (task->policy == LARDER_POLICY_NETWORK_ONLY ? LARDER_FLIGHT_ALONE : 0),
    };
    task->awaits_turn = false;
    task->flight = (larder_flight){task->key, task->load.key_len, .leads = true};
    larder_status status =
        larder_flight_begin(task->cache, task->key, task->load.key_len, &options, &task->flight);
    if (status == LARDER_CHANGED || status == LARDER_LOAD_FAILED ||
        (status == LARDER_LOADING && !joins)) {
        fail_as_handle(task, status);
        return false;
    }
    if (status == LARDER_OK && task->flight.leads) {
        check_stale_value(task);
        enum turn turn = fleet_enter(task, joins);
        task->awaits_turn = turn == TURN_WAIT;
        if (turn == TURN_OVER)
            return false;
    }
    /* A refresh that could not be stored is of no use to anyone. */
    task->status = status;
    return status == LARDER_OK || !task->is_background;
}

static void follow_leader(struct task *task, uint64_t version)
{
    const larder_fetcher *fetcher = task->fetcher;
    larder_info info;
    if (fetcher->following == 0 || version == 0 ||
        larder_inspect(task->cache, task->key, task->load.key_len, &info) != LARDER_OK ||
        info.version != version)
        return;
    struct keeping keeping = {task->cache, &task->flight, fetcher->following,
                              .metadata = metadata_of(&info), .value = task->value};
    keeping.metadata.value_len = task->value_len;
    if (keeping.metadata.traits & TRAIT_OURS)
        keeping.metadata.traits &= ~TRAIT_MARKER;
    keep_following(fetcher, &keeping);
}

void load_wait(struct task *task)
{
    uint64_t version = 0;
    larder_status status = larder_flight_wait(task->cache, &task->flight, task_time_left(task),
                                              &task->value, &task->value_len, &version);
    fail_as_handle(task, status);
    bool not_found = status == LARDER_MISS && strstr(task->message, SKIPPED) == NULL;
    task->answer = not_found ? ANSWER_NOT_FOUND : ANSWER_NONE;
    task->is_kept = version != 0;
    /* It was the primary that did not answer in time, not the load. */
    if (status == LARDER_TIMEOUT && task_time_left(task) > 0)
        task->status = LARDER_CHANGED;
    if (status == LARDER_OK || status == LARDER_MISS)
        follow_leader(task, version);
}

/* ---- Leading -------------------------------------------------------------------------------- */

/*
 * Each worker loads its own copy for a private layer. If each replaced the marker, it would kill
 * the others' copies, so a first load shares a fresh marker that every one of its tags can kill.
 */
static bool may_share_marker(const struct task *task)
{
    larder_info info;
    if (task->load.stale != NULL || task_must_load(task) || task->answer != ANSWER_VALUE ||
        task->fetcher->outside != 0 ||
        larder_inspect(task->cache, task->key, task->load.key_len, &info) != LARDER_OK ||
        !has_trait(info.user_flags, TRAIT_MARKER) || has_trait(info.user_flags, TRAIT_NOT_FOUND) ||
        is_stale(task->fetcher, task->policy, info.user_flags, info.age_ms))
        return false;
    size_t covered = 0;
    for (size_t i = 0; i < info.tag_count; i++)
        covered += tag_set_has(&task->tags, info.tags[i]);
    return covered == task->tags.count;
}

static larder_status store_answer(struct task *task)
{
    const larder_fetcher *fetcher = task->fetcher;
    struct keeping keeping = {
        .cache = task->cache,
        .flight = &task->flight,
        .layers = fetcher->shared | fetcher->following | fetcher->outside,
        .no_disk = task->flags & LARDER_NO_DISK,
        .value = task->value,
        .keeps_entry = may_share_marker(task),
        .is_change = task->is_change,
        .ticket = task->ticket,
    };
    larder_status status = describe_answer(task, &keeping.metadata, &keeping.lifetime_ms);
    if (status == LARDER_OK)
        return keep(fetcher, &keeping);
    fail_as_handle(task, status);
    abandon(task->cache, &task->flight);
    return larder_fail(task->cache, status, "%s", task->message);
}

static larder_status remove_layers(struct task *task, layer_mask layers)
{
    larder_status status =
        remove_from(task->fetcher, task->cache, layers, task->key, task->load.key_len);
    if (status != LARDER_OK)
        fail_as_handle(task, status);
    return status;
}

static larder_status end_without_storing(struct task *task)
{
    const larder_fetcher *fetcher = task->fetcher;
    bool removes = task->answer == ANSWER_NOT_FOUND && !task->skips;
    larder_set_options tags = {.tags = (const char *const *)task->tags.items,
                               .tag_count = task->tags.count};
    larder_ending ending = {task->status, removes ? LARDER_EFFECT_DELETE : LARDER_EFFECT_NONE,
                            task->value, task->value_len, &tags};
    if (task->answer == ANSWER_FAILURE) {
        ending.value = task->message;
        ending.value_len = strlen(task->message);
        ending.error_ttl_ms = fetcher->definition.error_ttl_ms;
    }
    if (task->answer == ANSWER_NONE) {
        ending.value = SKIPPED;
        ending.value_len = strlen(SKIPPED);
    }

    /* If the flight was overtaken, what the layers hold is newer than this answer. */
    larder_status status = LARDER_OK;
    if (removes && fetcher->outside != 0 &&
        larder_flight_seal(task->cache, &task->flight, tags.tags, tags.tag_count) == LARDER_OK)
        status = remove_layers(task, fetcher->outside);
    if (larder_flight_end(task->cache, &task->flight, &ending, NULL) == LARDER_OK && removes &&
        status == LARDER_OK)
        status = remove_layers(task, fetcher->following);
    return status == LARDER_OK ? LARDER_OK : larder_fail(task->cache, status, "%s", task->message);
}

static bool is_stored(const struct task *task)
{
    const larder_fetcher_config *definition = &task->fetcher->definition;
    if (task->skips || task->answer != ANSWER_NOT_FOUND)
        return !task->skips && task->answer == ANSWER_VALUE;
    return (definition->flags & LARDER_FETCHER_CACHE_NOT_FOUND) &&
           (definition->caches_not_found == NULL ||
            definition->caches_not_found(task->key, task->load.key_len, definition->arg));
}

bool load_settle(struct task *task)
{
    task->status = task->answer == ANSWER_VALUE     ? LARDER_OK
                   : task->answer == ANSWER_FAILURE ? LARDER_LOAD_FAILED
                                                    : LARDER_MISS;
    if (task->flight.id == 0)
        return false;
    bool stores = is_stored(task);
    larder_status status = stores ? store_answer(task) : end_without_storing(task);
    task->is_kept = stores && status == LARDER_OK;
    if (status != LARDER_OK && status != LARDER_CHANGED)
        fail_as_handle(task, status);
    fleet_leave(task);
    return status == LARDER_OK;
}

void load_finish(struct task *task, int64_t took_us)
{
    if (task->answer == ANSWER_NONE && !task->skips)
        larder_load_fail(&task->load, "the loader gave no answer");
    larder_meter_add(task->cache, LARDER_METER_LOADS, 1);
    larder_meter_add(task->cache, LARDER_METER_LOAD_US, (uint64_t)took_us);
    task->has_loaded = true;
    load_settle(task);
    if (task->status == LARDER_OK || task->status == LARDER_MISS)
        return;
    task->has_failed = true;
    larder_meter_add(task->cache, LARDER_METER_LOAD_ERRORS, 1);
    watch_event(task->fetcher, LARDER_EVENT_LOAD_ERROR, task->key, task->load.key_len,
                task->message);
}

void load_in_batch(larder_load *const *loads, size_t count)
{
    const larder_fetcher_config *definition = &((struct task *)loads[0])->fetcher->definition;
    int64_t began_us = timer_us();
    definition->batch_loader(loads, count, definition->arg);
    int64_t each_us = (timer_us() - began_us) / (int64_t)count;

    for (size_t i = 0; i < count; i++) {
        struct task *task = (struct task *)loads[i];
        if (task->answer == ANSWER_NONE && !task->skips)
            larder_load_not_found(&task->load);
        load_finish(task, each_us);
    }
}

void load_lead(struct task *task)
{
    const larder_fetcher_config *definition = &task->fetcher->definition;
    if (task->awaits_turn && fleet_wait(task) == TURN_OVER)
        return;
    if (task->grant == NULL && definition->loader == NULL) {
        load_in_batch(&(larder_load *){&task->load}, 1);
        return;
    }
    int64_t began_us = timer_us();
    if (task->grant != NULL)
        task->grant->loader(&task->load, task->grant->arg);
    else
        definition->loader(&task->load, definition->arg);
    load_finish(task, timer_us() - began_us);
}

void load_run(struct task *task)
{
    if (!load_begin(task, !task->is_background && !task->revalidates)) {
        task->is_being_refreshed = task->revalidates && task->status == LARDER_LOADING;
        if (task->is_being_refreshed)
            task->status = LARDER_CHANGED;
    } else if (task->flight.leads) {
        load_lead(task);
    } else {
        load_wait(task);
    }
}
