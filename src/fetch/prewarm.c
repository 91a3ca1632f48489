/*
 * Refreshing a list of keys ahead of use.
 *
 * Whose turn it is, is a flight on a key of its own, and when it is due is that key's expiry. So
 * one worker prewarms at a time, once an interval, and another takes over at once if it dies.
 * One that is stopped or stuck loses its turn after ten intervals, and at least ten minutes.
 */
#include <stdlib.h>
#include <string.h>

#include "fetch/fetcher.h"

#define PREWARM_NAMESPACE "larder.prewarm"
#define DEFAULT_INTERVAL_MS 60000
#define INTERVALS_A_LEASE 10
#define LEAST_LEASE_MS 600000
#define LOOK_MS 100

struct larder_key_list {
    larder_fetcher *fetcher;
    larder *cache;
    struct task **tasks;
    size_t count;
    size_t capacity;
};

larder_status larder_key_list_add(larder_key_list *list, const void *key, size_t key_len)
{
    if (list == NULL)
        return larder_fail(NULL, LARDER_INVALID, "the list is NULL");
    if (list->count == list->capacity) {
        size_t capacity = 2 * list->capacity + 16;
        struct task **tasks = reallocarray(list->tasks, capacity, sizeof(struct task *));
        if (tasks == NULL)
            return fail_memory(list->cache);
        list->tasks = tasks;
        list->capacity = capacity;
    }
    struct task *task;
    larder_fetch_options refresh = {.flags = LARDER_FETCH_REFRESH};
    larder_status status =
        task_make(list->fetcher, list->cache, (larder_key){key, key_len}, &refresh, NULL, &task);
    if (task != NULL) {
        task->is_background = true;
        list->tasks[list->count++] = task;
    }
    return status;
}

static size_t refresh_listed(larder_fetcher *fetcher, larder *cache)
{
    const larder_fetcher_config *definition = &fetcher->definition;
    larder_key_list list = {fetcher, cache};
    definition->prewarm(&list, definition->arg);

    size_t loads = 0;
    larder_status *fates = calloc(list.count + 1, sizeof *fates);
    size_t limit = definition->prewarm_concurrency > 0 ? definition->prewarm_concurrency : 1;
    if (fates != NULL)
        pool_run(fetcher, &(struct batch){list.tasks, fates, list.count, limit, .cache = cache});
    for (size_t i = 0; i < list.count; i++) {
        loads += fates != NULL && fates[i] == LARDER_OK && list.tasks[i]->has_loaded;
        task_drop(list.tasks[i]);
    }
    free(fates);
    free(list.tasks);
    return loads;
}

static int64_t lease_of_turn(int64_t interval_ms)
{
    if (interval_ms == LARDER_NEVER || interval_ms < LEAST_LEASE_MS / INTERVALS_A_LEASE)
        return LEAST_LEASE_MS;
    int64_t lease_ms = interval_ms * INTERVALS_A_LEASE;
    return lease_ms < LARDER_MAX_DURATION_MS ? lease_ms : LARDER_MAX_DURATION_MS;
}

static size_t prewarm_if_due(larder_fetcher *fetcher, larder *cache)
{
    int64_t interval_ms = fetcher->definition.prewarm_interval_ms;
    larder_set_options until_next = {.ttl_ms =
                                         interval_ms != 0 ? interval_ms : DEFAULT_INTERVAL_MS};
    larder_flight_options alone = {.lease_ms = lease_of_turn(interval_ms),
                                   .flags = LARDER_FLIGHT_NO_JOIN | LARDER_FLIGHT_IF_VERSION};
    size_t len = strlen(fetcher->ns);
    size_t loads = 0;
    larder *turns;
    larder_flight turn;
    if (larder_open_namespace(cache, PREWARM_NAMESPACE, &turns) != LARDER_OK)
        return 0;
    if (larder_has(turns, fetcher->ns, len) == LARDER_MISS &&
        larder_flight_begin(turns, fetcher->ns, len, &alone, &turn) == LARDER_OK) {
        if (fleet_may_prewarm(fetcher, cache, until_next.ttl_ms))
            loads = refresh_listed(fetcher, cache);
        /* A round that the fetcher's closing cut short is left for another worker to do. */
        larder_effect effect = pool_rest(fetcher, 0) ? LARDER_EFFECT_STORE : LARDER_EFFECT_NONE;
        larder_flight_end(turns, &turn, &(larder_ending){LARDER_OK, effect, .options = &until_next},
                          NULL);
    }
    larder_close(turns);
    return loads;
}

static void *keep_warm(void *arg)
{
    larder_fetcher *fetcher = arg;
    larder *cache = NULL;
    do {
        if (cache != NULL || larder_open_again(fetcher->cache, &cache) == LARDER_OK)
            prewarm_if_due(fetcher, cache);
    } while (pool_rest(fetcher, LOOK_MS));
    larder_close(cache);
    return NULL;
}

void prewarm_arrange(larder_fetcher *fetcher)
{
    if (fetcher->definition.prewarm == NULL || fetcher->definition.threads == 0 ||
        fetcher->prewarm_epoch == fork_count())
        return;
    if (pool_start_prewarmer(fetcher, keep_warm))
        fetcher->prewarm_epoch = fork_count();
}

size_t larder_fetcher_run_deferred(larder_fetcher *fetcher)
{
    if (check_options(fetcher, NULL) != LARDER_OK || fetcher == NULL)
        return 0;
    size_t loads = pool_drain(fetcher);
    if (fetcher->definition.prewarm != NULL && fetcher->definition.threads == 0)
        loads += prewarm_if_due(fetcher, fetcher->cache);
    return loads;
}
