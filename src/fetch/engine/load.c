#include "fetch/engine/load.h"

#include <stdlib.h>
#include <string.h>

#include <larder/meter.h>

#include "fetch/engine/answer.h"
#include "fetch/engine/clock.h"
#include "fetch/engine/fleet.h"
#include "fetch/engine/freshness.h"
#include "fetch/engine/report.h"
#include "fetch/engine/store.h"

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
    const struct definition *definition = task->definition;
    if (definition->layers.external >> task->stale_layer & 1) {
        larder_place place = layer_place(&definition->layers, task->cache, task->stale_layer,
                                         task->key, task->load.key_len);
        larder_metadata metadata = {0};
        return definition->layers.at[task->stale_layer]->probe(&place, &metadata) == LARDER_OK &&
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

/* A failure that is remembered after the first was forgotten is no older than this call. */
static larder_status begin_flight(struct task *task, const larder_flight_options *options)
{
    size_t len = task->load.key_len;
    larder_status status = larder_flight_begin(task->cache, task->key, len, options, &task->flight);
    if (status != LARDER_LOAD_FAILED || !(task->flags & LARDER_FETCH_REFRESH))
        return status;
    larder_flight_forget_error(task->cache, task->key, len);
    return larder_flight_begin(task->cache, task->key, len, options, &task->flight);
}

bool load_begin(struct task *task, bool joins)
{
    bool must_load = task_must_load(task);
    larder_flight_options options = {
        .lease_ms = task->definition->config.lease_ms,
        .tags = (const char *const *)task->tags.items,
        .tag_count = task->tags.count,
        .version = task->seen_version,
        .flags = (must_load ? 0 : LARDER_FLIGHT_IF_VERSION) | (joins ? 0 : LARDER_FLIGHT_NO_JOIN) |
                 (task->policy == LARDER_POLICY_NETWORK_ONLY ? LARDER_FLIGHT_ALONE : 0),
    };
    task->awaits_fleet_lock = false;
    task->flight = (larder_flight){task->key, task->load.key_len, .leads = true};
    larder_status status = begin_flight(task, &options);
    if (status == LARDER_CHANGED || status == LARDER_LOAD_FAILED || status == LARDER_INTERRUPTED ||
        (status == LARDER_LOADING && !joins)) {
        fail_as_handle(task, status);
        return false;
    }
    if (status == LARDER_OK && task->flight.leads) {
        check_stale_value(task);
        enum fleet_step step = fleet_enter(task, joins);
        task->awaits_fleet_lock = step == FLEET_WAIT;
        if (step == FLEET_OVER)
            return false;
    }
    /* A refresh that could not be stored is of no use to anyone. */
    task->status = status;
    return status == LARDER_OK || !task->is_background;
}

static void follow_leader(struct task *task, uint64_t version)
{
    const struct definition *definition = task->definition;
    larder_info info;
    if (definition->layers.following == 0 || version == 0 ||
        larder_inspect(task->cache, task->key, task->load.key_len, &info) != LARDER_OK ||
        info.version != version)
        return;
    struct store_request request = {task->cache, &task->flight, definition->layers.following,
                                    .metadata = metadata_of(&info), .value = task->value};
    request.metadata.value_len = task->value_len;
    request.metadata.type = task->type;
    if (request.metadata.traits & TRAIT_OURS)
        request.metadata.traits &= ~TRAIT_MARKER;
    /* The borrowed tags would not outlast a layer that yields to another coroutine. */
    struct tag_set tags = {0};
    if (tag_set_add(&tags, task->cache, info.tags, info.tag_count) == LARDER_OK) {
        request.metadata.tags = (const char *const *)tags.items;
        request.metadata.tag_count = tags.count;
        store_in_followers(&definition->layers, &request);
    }
    tag_set_free(&tags);
}

static void wait_for_leader(struct task *task, int64_t timeout_ms)
{
    uint64_t version = 0;
    larder_status status =
        larder_flight_wait_typed(task->cache, &task->flight, timeout_ms, &task->value,
                                 &task->value_len, &version, &task->type);
    fail_as_handle(task, status);
    bool not_found = status == LARDER_MISS && strstr(task->message, SKIPPED) == NULL;
    task->answer = not_found ? ANSWER_NOT_FOUND : ANSWER_NONE;
    task->is_stored = version != 0;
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
        task->definition->layers.external != 0 ||
        larder_inspect(task->cache, task->key, task->load.key_len, &info) != LARDER_OK ||
        !has_trait(info.user_flags, TRAIT_MARKER) || has_trait(info.user_flags, TRAIT_NOT_FOUND) ||
        is_stale(&task->definition->config, task->policy, info.user_flags, info.age_ms))
        return false;
    size_t covered = 0;
    for (size_t i = 0; i < info.tag_count; i++)
        covered += tag_set_has(&task->tags, info.tags[i]);
    return covered == task->tags.count;
}

static larder_status store_answer(struct task *task)
{
    const struct definition *definition = task->definition;
    struct store_request request = {
        .cache = task->cache,
        .flight = &task->flight,
        .layers =
            definition->layers.shared | definition->layers.following | definition->layers.external,
        .no_disk = task->flags & LARDER_NO_DISK,
        .value = task->value,
        .reuses_entry = may_share_marker(task),
        .is_change = task->is_change,
        .ticket = task->ticket,
    };
    larder_status status = describe_answer(task, &request.metadata, &request.lifetime_ms);
    if (status == LARDER_OK)
        return store_and_end_flight(&definition->layers, &request);
    fail_as_handle(task, status);
    abandon_flight(task->cache, &task->flight);
    return larder_fail(task->cache, status, "%s", task->message);
}

static larder_status remove_layers(struct task *task, layer_mask layers)
{
    larder_status status = remove_from_layers(&task->definition->layers, task->cache, layers,
                                              task->key, task->load.key_len);
    if (status != LARDER_OK)
        fail_as_handle(task, status);
    return status;
}

/* Whether the program's rule, if it has one, lets this not-found or failure be cached. */
static bool passes_rule(const struct task *task)
{
    const larder_fetcher_config *config = &task->definition->config;
    larder_outcome outcome = {task->key, task->load.key_len, task->status,
                              task->answer == ANSWER_FAILURE ? task->message : ""};
    return config->caches_outcome == NULL || config->caches_outcome(&outcome, config->arg);
}

static larder_status end_without_storing(struct task *task)
{
    const struct definition *definition = task->definition;
    bool removes = task->answer == ANSWER_NOT_FOUND && !task->skips;
    larder_set_options options = {.tags = (const char *const *)task->tags.items,
                                  .tag_count = task->tags.count,
                                  .type = task->type};
    larder_ending ending = {task->status, removes ? LARDER_EFFECT_DELETE : LARDER_EFFECT_NONE,
                            task->value, task->value_len, &options};
    if (task->answer == ANSWER_FAILURE) {
        ending.value = task->message;
        ending.value_len = strlen(task->message);
        ending.error_ttl_ms = passes_rule(task) ? definition->config.error_ttl_ms : 0;
    }
    if (task->answer == ANSWER_NONE) {
        ending.value = SKIPPED;
        ending.value_len = strlen(SKIPPED);
    }

    /* If the flight was overtaken, what the layers hold is newer than this answer. */
    larder_status status = LARDER_OK;
    if (removes && definition->layers.external != 0 &&
        larder_flight_seal(task->cache, &task->flight, options.tags, options.tag_count) ==
            LARDER_OK)
        status = remove_layers(task, definition->layers.external);
    if (larder_flight_end(task->cache, &task->flight, &ending, NULL) == LARDER_OK && removes &&
        status == LARDER_OK)
        status = remove_layers(task, definition->layers.following);
    return status == LARDER_OK ? LARDER_OK : larder_fail(task->cache, status, "%s", task->message);
}

static bool should_store(const struct task *task)
{
    const larder_fetcher_config *config = &task->definition->config;
    if (task->skips || task->answer != ANSWER_NOT_FOUND)
        return !task->skips && task->answer == ANSWER_VALUE;
    return (config->flags & LARDER_FETCHER_CACHE_NOT_FOUND) &&
           (config->caches_not_found == NULL ||
            config->caches_not_found(task->key, task->load.key_len, config->arg)) &&
           passes_rule(task);
}

bool load_end_flight(struct task *task)
{
    task->status = task->answer == ANSWER_VALUE     ? LARDER_OK
                   : task->answer == ANSWER_FAILURE ? LARDER_LOAD_FAILED
                                                    : LARDER_MISS;
    if (task->flight.id == 0)
        return false;
    bool stores = should_store(task);
    larder_status status = stores ? store_answer(task) : end_without_storing(task);
    task->is_stored = stores && status == LARDER_OK;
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
    load_end_flight(task);
    if (task->status == LARDER_OK || task->status == LARDER_MISS)
        return;
    task->has_failed = true;
    larder_meter_add(task->cache, LARDER_METER_LOAD_ERRORS, 1);
    report_event(&task->definition->config, LARDER_EVENT_LOAD_ERROR, task->key, task->load.key_len,
                 task->message);
}

/* ---- Running loaders ------------------------------------------------------------------------- */

enum role {
    ROLE_NONE, /* the task has its outcome already */
    ROLE_LEADER,
    ROLE_QUEUED, /* it leads, but another host is loading */
    ROLE_WAITER
};

static enum role find_role(struct task *task, larder *cache)
{
    task->cache = cache;
    task->has_loaded = false;
    if (load_begin(task, !task->is_background && !task->revalidates))
        return !task->flight.leads       ? ROLE_WAITER
               : task->awaits_fleet_lock ? ROLE_QUEUED
                                         : ROLE_LEADER;
    task->is_being_refreshed = task->revalidates && task->status == LARDER_LOADING;
    if (task->is_being_refreshed)
        task->status = LARDER_CHANGED;
    return ROLE_NONE;
}

static void call_batch_loader(larder_load *const *loads, size_t count)
{
    const struct loaders *loaders = &((struct task *)loads[0])->loaders;
    int64_t began_us = timer_us();
    loaders->batch(loads, count, loaders->arg);
    int64_t each_us = (timer_us() - began_us) / (int64_t)count;

    for (size_t i = 0; i < count; i++) {
        struct task *task = (struct task *)loads[i];
        if (task->answer == ANSWER_NONE && !task->skips)
            larder_load_not_found(&task->load);
        load_finish(task, each_us);
    }
}

static void call_loader(struct task *task)
{
    if (task->loaders.single == NULL) {
        call_batch_loader(&(larder_load *){&task->load}, 1);
        return;
    }
    int64_t began_us = timer_us();
    task->loaders.single(&task->load, task->loaders.arg);
    load_finish(task, timer_us() - began_us);
}

/* Gives up a task's flight at once. */
static void interrupt(struct task *task, enum role role)
{
    if (role == ROLE_WAITER)
        wait_for_leader(task, 0);
    else
        abandon_flight(task->cache, &task->flight);
    if (role != ROLE_WAITER || task->status == LARDER_CHANGED || task->status == LARDER_TIMEOUT)
        task_fail(task, LARDER_INTERRUPTED, "the wait was interrupted");
}

/* Returns whether a loader ran for the task. After one interruption, no task waits. */
static bool play_role(struct task *task, enum role role, bool *is_interrupted)
{
    if (*is_interrupted && (role == ROLE_WAITER || role == ROLE_QUEUED))
        interrupt(task, role);
    else if (role == ROLE_WAITER)
        wait_for_leader(task, task_time_left(task));
    else if (role == ROLE_LEADER || (role == ROLE_QUEUED && fleet_wait(task) == FLEET_LOAD))
        call_loader(task);
    bool has_loaded = task->has_loaded;
    *is_interrupted |= task->status == LARDER_INTERRUPTED;
    task->is_done = true;
    return has_loaded;
}

/*
 * Overlapping batches cannot deadlock: a batch joins others' flights without waiting, loads and
 * ends all the flights that it leads, and only then waits.
 */
static size_t load_together(struct task *const *tasks, size_t count, larder *cache,
                            enum role *roles, larder_load **led)
{
    static const enum role order[] = {ROLE_NONE, ROLE_QUEUED, ROLE_WAITER};
    bool is_interrupted = false;
    size_t led_count = 0;
    size_t loads = 0;
    for (size_t i = 0; i < count; i++) {
        roles[i] = find_role(tasks[i], cache);
        if (roles[i] == ROLE_LEADER) {
            led[led_count++] = &tasks[i]->load;
            roles[i] = ROLE_NONE;
        }
    }
    if (led_count > 0)
        call_batch_loader(led, led_count);
    for (size_t step = 0; step < sizeof order / sizeof *order; step++) {
        for (size_t i = 0; i < count; i++)
            loads += roles[i] == order[step] && play_role(tasks[i], roles[i], &is_interrupted);
    }
    return loads;
}

size_t load_run(struct task *const *tasks, size_t count, larder *cache)
{
    enum role *roles = count > 1 ? calloc(count, sizeof *roles) : NULL;
    larder_load **led = count > 1 ? calloc(count, sizeof(larder_load *)) : NULL;
    size_t loads = 0;
    if (roles != NULL && led != NULL) {
        loads = load_together(tasks, count, cache, roles, led);
    } else {
        for (size_t i = 0; i < count; i++)
            loads += play_role(tasks[i], find_role(tasks[i], cache), &(bool){false});
    }
    free(roles);
    free(led);
    return loads;
}
