/*
 * A load's dealings with a layer that other hosts share: its ticket, and its turn.
 *
 * Guarantee: a load that began before a change on another host is stored nowhere.
 *
 * Why: the leader takes a ticket before its loader runs, and that layer is written first and
 * refuses a ticket from before the change. If the change comes after the write, the layer brings it
 * to this host like any other, and there it overtakes the flight or kills the entry.
 *
 * A loader may answer with the stale value that it is given. So it gets one only if that layer
 * still has it after the ticket was taken: its removal might be on its way to this host.
 *
 * Only a flight's leader waits for its turn, so each host has one caller in the queue. No one waits
 * while holding a turn, so overlapping batches cannot deadlock.
 */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "fetch/fetcher.h"

#define DEFAULT_LEASE_MS 30000
#define LEAST_PAUSE_US 1000
#define MOST_PAUSE_US 100000
#define PAUSE_SHARE 8 /* of the time waited so far */
#define WAIT_SHARE 4  /* of the lease */

static unsigned fleet_index(const larder_fetcher *fetcher)
{
    return (unsigned)__builtin_ctz(fetcher->fleet);
}

static larder_place place_of_task(const struct task *task)
{
    larder_place place = place_of(task->fetcher, task->cache, fleet_index(task->fetcher), task->key,
                                  task->load.key_len);
    place.ticket = &task->ticket;
    return place;
}

void fleet_leave(struct task *task)
{
    if (!task->has_turn)
        return;
    larder_place place = place_of_task(task);
    task->fetcher->layers[fleet_index(task->fetcher)]->end(&place);
    task->has_turn = false;
}

/* ---- Taking another host's result ----------------------------------------------------------- */

static bool is_news(const struct task *task, const larder_metadata *metadata)
{
    int64_t now = larder_now(task->cache);
    if (now >= metadata->expires_at_ms)
        return false;
    if (task_must_load(task))
        return metadata->stored_at_ms != task->awaited_stored_ms;
    int64_t age_ms = now > metadata->stored_at_ms ? now - metadata->stored_at_ms : 0;
    enum standing standing = standing_of(task->fetcher, task->policy, metadata->traits, age_ms);
    return standing == STANDING_FRESH ||
           (standing == STANDING_REVALIDATE && metadata->stored_at_ms > task->stale_stored_ms);
}

static bool is_stale_value(const struct task *task, const larder_metadata *metadata,
                           const void *value)
{
    return task->load.stale != NULL && !has_trait(metadata->traits, TRAIT_NOT_FOUND) &&
           metadata->value_len == task->load.stale_len &&
           memcmp(value, task->load.stale, task->load.stale_len) == 0;
}

/* Reads the layer, and returns whether the flight has ended with what it has. */
static bool consult(struct task *task, bool may_adopt)
{
    const larder_fetcher *fetcher = task->fetcher;
    larder_place place = place_of_task(task);
    struct keeping keeping = {task->cache, &task->flight, fetcher->shared | fetcher->following};
    larder_metadata *metadata = &keeping.metadata;
    void *value = NULL;
    if (fetcher->layers[fleet_index(fetcher)]->read(&place, metadata, &value) != LARDER_OK)
        value = NULL;
    if (value == NULL || !is_stale_value(task, metadata, value))
        task_forget_stale(task);
    if (value == NULL || !may_adopt || !is_news(task, metadata)) {
        wipe_and_free(value, metadata->value_len);
        return false;
    }

    ((char *)value)[metadata->value_len] = '\0';
    keeping.value = task->value = value;
    keeping.lifetime_ms = lifetime_of(metadata);
    task->value_len = metadata->value_len;
    task->answer = has_trait(metadata->traits, TRAIT_NOT_FOUND) ? ANSWER_NOT_FOUND : ANSWER_VALUE;
    task->is_kept = keep(fetcher, &keeping) == LARDER_OK;
    task->status = task->answer == ANSWER_VALUE ? LARDER_OK : LARDER_MISS;
    fleet_leave(task);
    return true;
}

/* ---- Turns ---------------------------------------------------------------------------------- */

static int64_t lease_of(const struct task *task)
{
    int64_t lease_ms = task->fetcher->definition.lease_ms;
    return lease_ms != 0 ? lease_ms : DEFAULT_LEASE_MS;
}

static int64_t lock_time(const struct task *task)
{
    const larder_fetcher_config *definition = &task->fetcher->definition;
    /* Others could never get the result of these, so they would only queue. */
    if (!(definition->flags & LARDER_FETCHER_ONE_LOAD_PER_FLEET) ||
        task->policy == LARDER_POLICY_NETWORK_ONLY || (task->flags & LARDER_NO_DISK))
        return 0;
    return lease_of(task);
}

static enum turn give_up(struct task *task, larder_status status, const char *message)
{
    task_fail(task, status, message);
    abandon(task->cache, &task->flight);
    return TURN_OVER;
}

static enum turn ask_for_turn(struct task *task, bool has_waited)
{
    const larder_fetcher *fetcher = task->fetcher;
    const larder_layer *layer = fetcher->layers[fleet_index(fetcher)];
    larder_place place = place_of_task(task);
    int64_t lock_ms = lock_time(task);
    larder_status status = layer->begin(&place, lock_ms, &task->ticket);
    if (status != LARDER_OK)
        task->ticket = (larder_ticket){0};
    if (status == LARDER_LOADING && lock_ms != 0)
        return TURN_WAIT;
    status = layer_failed(fetcher, task->cache, fleet_index(fetcher), status, true);
    if (status != LARDER_OK)
        return status == LARDER_MISS ? TURN_LOAD
                                     : give_up(task, status, larder_errmsg(task->cache));

    task->has_turn = lock_ms != 0;
    if (task->flags & LARDER_NO_DISK)
        return TURN_LOAD;
    /* Another host may have finished since this one looked, or have refreshed the stale value. */
    bool looks = task->load.stale != NULL || (task_must_load(task) ? has_waited : task->has_turn);
    return looks && consult(task, has_waited || !task_must_load(task)) ? TURN_OVER : TURN_LOAD;
}

enum turn fleet_enter(struct task *task, bool waits)
{
    if (task->fetcher->fleet == 0 || task->flight.id == 0)
        return TURN_LOAD;
    enum turn turn = ask_for_turn(task, false);
    if (turn != TURN_WAIT)
        return turn;
    if (!waits)
        return give_up(task, LARDER_LOADING, "another host is loading it");

    larder_place place = place_of_task(task);
    larder_metadata present = {0};
    if (task_must_load(task) &&
        task->fetcher->layers[fleet_index(task->fetcher)]->probe(&place, &present) == LARDER_OK)
        task->awaited_stored_ms = present.stored_at_ms;
    return TURN_WAIT;
}

enum turn fleet_wait(struct task *task)
{
    enum turn turn = TURN_WAIT;
    for (int64_t began_us = timer_us(); turn == TURN_WAIT;) {
        int64_t left_ms = task_time_left(task);
        int64_t pause_us = LEAST_PAUSE_US + (timer_us() - began_us) / PAUSE_SHARE;
        if (left_ms == 0)
            return give_up(task, LARDER_TIMEOUT, "another host's load took too long");
        /* Waiting uses up the flight's lease, and a load that is taken over needs most of one. */
        if ((timer_us() - began_us) / 1000 > lease_of(task) / WAIT_SHARE && !task_must_load(task))
            return give_up(task, LARDER_CHANGED, "");
        if (pause_us > MOST_PAUSE_US)
            pause_us = MOST_PAUSE_US;
        if (pause_us / 1000 > left_ms)
            pause_us = left_ms * 1000;
        nanosleep(&(struct timespec){0, pause_us * 1000}, NULL);
        turn = consult(task, true) ? TURN_OVER : ask_for_turn(task, true);
    }
    return turn;
}

bool fleet_may_prewarm(const larder_fetcher *fetcher, larder *cache, int64_t interval_ms)
{
    if (!(fetcher->definition.flags & LARDER_FETCHER_ONE_LOAD_PER_FLEET))
        return true;
    larder_ticket ticket;
    larder_place place = place_of(fetcher, cache, fleet_index(fetcher), NULL, 0);
    return fetcher->layers[fleet_index(fetcher)]->begin(&place, interval_ms, &ticket) !=
           LARDER_LOADING;
}
