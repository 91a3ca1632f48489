#include "fetch/engine/fleet.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "fetch/engine/clock.h"
#include "fetch/engine/freshness.h"
#include "fetch/engine/store.h"
#include "fetch/wipe.h"

#define DEFAULT_LEASE_MS 30000
#define MIN_PAUSE_US 1000
#define MAX_PAUSE_US 100000
#define PAUSE_SHARE 8 /* of the time waited so far */
#define WAIT_SHARE 4  /* of the lease */

static unsigned fleet_index(const struct layer_stack *stack)
{
    return (unsigned)__builtin_ctz(stack->fleet);
}

static larder_place place_of_task(const struct task *task)
{
    larder_place place =
        layer_place(&task->definition->layers, task->cache, fleet_index(&task->definition->layers),
                    task->key, task->load.key_len);
    place.ticket = &task->ticket;
    return place;
}

void fleet_leave(struct task *task)
{
    if (!task->holds_fleet_lock)
        return;
    larder_place place = place_of_task(task);
    task->definition->layers.at[fleet_index(&task->definition->layers)]->end(&place);
    task->holds_fleet_lock = false;
}

/* ---- Taking another host's result ----------------------------------------------------------- */

static bool is_usable(const struct task *task, const larder_metadata *metadata)
{
    int64_t now = larder_now(task->cache);
    if (now >= metadata->expires_at_ms)
        return false;
    if (task_must_load(task))
        return metadata->stored_at_ms != task->awaited_stored_ms;
    int64_t age_ms = now > metadata->stored_at_ms ? now - metadata->stored_at_ms : 0;
    enum freshness freshness =
        freshness_of(&task->definition->config, task->policy, metadata->traits, age_ms);
    return freshness == FRESHNESS_FRESH ||
           (freshness == FRESHNESS_REVALIDATE && metadata->stored_at_ms > task->stale_stored_ms);
}

static bool is_stale_value(const struct task *task, const larder_metadata *metadata,
                           const void *value)
{
    return task->load.stale != NULL && !has_trait(metadata->traits, TRAIT_NOT_FOUND) &&
           metadata->value_len == task->load.stale_len &&
           memcmp(value, task->load.stale, task->load.stale_len) == 0;
}

/* Reads the layer, and returns whether the flight has ended with what it has. */
static bool read_fleet_layer(struct task *task, bool may_adopt)
{
    const struct definition *definition = task->definition;
    larder_place place = place_of_task(task);
    struct store_request request = {task->cache, &task->flight,
                                    definition->layers.shared | definition->layers.following};
    larder_metadata *metadata = &request.metadata;
    void *value = NULL;
    if (definition->layers.at[fleet_index(&definition->layers)]->read(&place, metadata, &value) !=
        LARDER_OK)
        value = NULL;
    if (value == NULL || !is_stale_value(task, metadata, value))
        task_forget_stale(task);
    /* The layer's tags last until this thread's next call to it, which a coroutine could make. */
    struct tag_set tags = {0};
    if (value == NULL || !may_adopt || !is_usable(task, metadata) ||
        tag_set_add(&tags, task->cache, metadata->tags, metadata->tag_count) != LARDER_OK) {
        tag_set_free(&tags);
        wipe_and_free(value, metadata->value_len);
        return false;
    }

    ((char *)value)[metadata->value_len] = '\0';
    metadata->tags = (const char *const *)tags.items;
    metadata->tag_count = tags.count;
    request.value = task->value = value;
    request.lifetime_ms = lifetime_of(metadata);
    task->value_len = metadata->value_len;
    task->type = metadata->type;
    task->answer = has_trait(metadata->traits, TRAIT_NOT_FOUND) ? ANSWER_NOT_FOUND : ANSWER_VALUE;
    task->is_stored = store_and_end_flight(&definition->layers, &request) == LARDER_OK;
    task->status = task->answer == ANSWER_VALUE ? LARDER_OK : LARDER_MISS;
    tag_set_free(&tags);
    fleet_leave(task);
    return true;
}

/* ---- Locks ---------------------------------------------------------------------------------- */

static int64_t lease_of(const struct task *task)
{
    int64_t lease_ms = task->definition->config.lease_ms;
    return lease_ms != 0 ? lease_ms : DEFAULT_LEASE_MS;
}

static int64_t lock_time(const struct task *task)
{
    const larder_fetcher_config *config = &task->definition->config;
    /* Others could never get the result of these, so they would only queue. */
    if (!(config->flags & LARDER_FETCHER_ONE_LOAD_PER_FLEET) ||
        task->policy == LARDER_POLICY_NETWORK_ONLY || (task->flags & LARDER_NO_DISK))
        return 0;
    return lease_of(task);
}

static enum fleet_step give_up(struct task *task, larder_status status, const char *message)
{
    task_fail(task, status, message);
    abandon_flight(task->cache, &task->flight);
    return FLEET_OVER;
}

static enum fleet_step try_lock(struct task *task, bool has_waited)
{
    const struct definition *definition = task->definition;
    const larder_layer *layer = definition->layers.at[fleet_index(&definition->layers)];
    larder_place place = place_of_task(task);
    int64_t lock_ms = lock_time(task);
    larder_status status = layer->begin(&place, lock_ms, &task->ticket);
    if (status != LARDER_OK)
        task->ticket = (larder_ticket){0};
    if (status == LARDER_LOADING && lock_ms != 0)
        return FLEET_WAIT;
    status = layer_failed(&definition->layers, task->cache, fleet_index(&definition->layers),
                          status, true);
    if (status != LARDER_OK)
        return status == LARDER_MISS ? FLEET_LOAD
                                     : give_up(task, status, larder_errmsg(task->cache));

    task->holds_fleet_lock = lock_ms != 0;
    if (task->flags & LARDER_NO_DISK)
        return FLEET_LOAD;
    /* Another host may have finished since this one looked, or have refreshed the stale value. */
    bool rereads =
        task->load.stale != NULL || (task_must_load(task) ? has_waited : task->holds_fleet_lock);
    return rereads && read_fleet_layer(task, has_waited || !task_must_load(task)) ? FLEET_OVER
                                                                                  : FLEET_LOAD;
}

enum fleet_step fleet_enter(struct task *task, bool waits)
{
    if (task->definition->layers.fleet == 0 || task->flight.id == 0)
        return FLEET_LOAD;
    enum fleet_step step = try_lock(task, false);
    if (step != FLEET_WAIT)
        return step;
    if (!waits)
        return give_up(task, LARDER_LOADING, "another host is loading it");

    larder_place place = place_of_task(task);
    larder_metadata present = {0};
    if (task_must_load(task) &&
        task->definition->layers.at[fleet_index(&task->definition->layers)]->probe(
            &place, &present) == LARDER_OK)
        task->awaited_stored_ms = present.stored_at_ms;
    return FLEET_WAIT;
}

enum fleet_step fleet_wait(struct task *task)
{
    enum fleet_step step = FLEET_WAIT;
    for (int64_t began_us = timer_us(); step == FLEET_WAIT;) {
        int64_t left_ms = task_time_left(task);
        int64_t pause_us = MIN_PAUSE_US + (timer_us() - began_us) / PAUSE_SHARE;
        if (left_ms == 0)
            return give_up(task, LARDER_TIMEOUT, "another host's load took too long");
        /* Waiting uses up the flight's lease, and a load that is taken over needs most of one. */
        if ((timer_us() - began_us) / 1000 > lease_of(task) / WAIT_SHARE && !task_must_load(task))
            return give_up(task, LARDER_CHANGED, "");
        if (pause_us > MAX_PAUSE_US)
            pause_us = MAX_PAUSE_US;
        if (pause_us / 1000 > left_ms)
            pause_us = left_ms * 1000;
        nanosleep(&(struct timespec){0, pause_us * 1000}, NULL);
        step = read_fleet_layer(task, true) ? FLEET_OVER : try_lock(task, true);
    }
    return step;
}

bool fleet_may_prewarm(const struct definition *definition, larder *cache, int64_t interval_ms)
{
    if (!(definition->config.flags & LARDER_FETCHER_ONE_LOAD_PER_FLEET))
        return true;
    larder_ticket ticket;
    larder_place place =
        layer_place(&definition->layers, cache, fleet_index(&definition->layers), NULL, 0);
    return definition->layers.at[fleet_index(&definition->layers)]->begin(
               &place, interval_ms, &ticket) != LARDER_LOADING;
}
