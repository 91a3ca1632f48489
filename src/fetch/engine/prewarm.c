#include "fetch/engine/prewarm.h"

#include <stdlib.h>
#include <string.h>

#include "base/checks.h"
#include "fetch/engine/clock.h"
#include "fetch/engine/dispatch.h"
#include "fetch/engine/fleet.h"
#include "fetch/process_lock.h"

#define PREWARM_NAMESPACE "larder.prewarm"
#define DEFAULT_INTERVAL_MS 60000
#define INTERVALS_A_LEASE 10
#define MIN_LEASE_MS 600000
#define POLL_MS 100

/* A batch leads a flight for each key, and the primary has room for only so many. */
#define MAX_BATCH 10000

struct larder_key_list {
    const struct definition *definition;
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
        task_make(list->definition, list->cache, (larder_key){key, key_len}, &refresh, NULL, &task);
    if (task != NULL) {
        task->is_background = true;
        list->tasks[list->count++] = task;
    }
    return status;
}

static void refresh_in_batches(struct pool *pool, const struct dispatch *all)
{
    bool stopped = false;
    for (size_t first = 0; first < all->count && !stopped; first += MAX_BATCH) {
        size_t count = all->count - first < MAX_BATCH ? all->count - first : MAX_BATCH;
        stopped = dispatch_as_batch(pool, &(struct dispatch){all->tasks + first, all->ends + first,
                                                             count, .cache = all->cache});
    }
}

static size_t refresh_listed(struct prewarmer *prewarmer, larder *cache)
{
    const larder_fetcher_config *config = &prewarmer->definition->config;
    larder_key_list list = {prewarmer->definition, cache};
    config->prewarm(&list, config->arg);

    size_t loads = 0;
    larder_status *ends = calloc(list.count + 1, sizeof *ends);
    size_t limit = config->prewarm_concurrency > 0 ? config->prewarm_concurrency : 1;
    struct dispatch all = {list.tasks, ends, list.count, limit, .cache = cache};
    if (ends != NULL && config->batch_loader != NULL)
        refresh_in_batches(prewarmer->pool, &all);
    else if (ends != NULL)
        dispatch_one_by_one(prewarmer->pool, &all);
    for (size_t i = 0; i < list.count; i++) {
        loads += ends != NULL && ends[i] == LARDER_OK && list.tasks[i]->has_loaded;
        task_drop(list.tasks[i]);
    }
    free(ends);
    free(list.tasks);
    return loads;
}

static int64_t lease_of_turn(int64_t interval_ms)
{
    if (interval_ms == LARDER_NEVER || interval_ms < MIN_LEASE_MS / INTERVALS_A_LEASE)
        return MIN_LEASE_MS;
    int64_t lease_ms = interval_ms * INTERVALS_A_LEASE;
    return lease_ms < LARDER_MAX_DURATION_MS ? lease_ms : LARDER_MAX_DURATION_MS;
}

static size_t prewarm_if_due(struct prewarmer *prewarmer, larder *cache)
{
    int64_t interval_ms = prewarmer->definition->config.prewarm_interval_ms;
    larder_set_options until_next = {.ttl_ms =
                                         interval_ms != 0 ? interval_ms : DEFAULT_INTERVAL_MS};
    larder_flight_options alone = {.lease_ms = lease_of_turn(interval_ms),
                                   .flags = LARDER_FLIGHT_NO_JOIN | LARDER_FLIGHT_IF_VERSION};
    const char *ns = prewarmer->definition->config.ns;
    size_t len = strlen(ns);
    size_t loads = 0;
    larder *turns;
    larder_flight turn;
    if (larder_open_namespace(cache, PREWARM_NAMESPACE, &turns) != LARDER_OK)
        return 0;
    if (larder_has(turns, ns, len) == LARDER_MISS &&
        larder_flight_begin(turns, ns, len, &alone, &turn) == LARDER_OK) {
        if (fleet_may_prewarm(prewarmer->definition, cache, until_next.ttl_ms))
            loads = refresh_listed(prewarmer, cache);
        /* A round that the fetcher's closing cut short is left for another worker to do. */
        larder_effect effect =
            pool_sleep(prewarmer->pool, 0) ? LARDER_EFFECT_STORE : LARDER_EFFECT_NONE;
        larder_flight_end(turns, &turn, &(larder_ending){LARDER_OK, effect, .options = &until_next},
                          NULL);
    }
    larder_close(turns);
    return loads;
}

static void *prewarm_thread(void *arg)
{
    struct prewarmer *prewarmer = arg;
    larder *cache = NULL;
    do {
        if (cache != NULL || larder_open_again(prewarmer->definition->cache, &cache) == LARDER_OK)
            prewarm_if_due(prewarmer, cache);
    } while (pool_sleep(prewarmer->pool, POLL_MS));
    larder_close(cache);
    return NULL;
}

void prewarm_start(struct prewarmer *prewarmer)
{
    if (prewarmer->definition->config.prewarm == NULL ||
        prewarmer->definition->config.threads == 0 || prewarmer->epoch == fork_count())
        return;
    if (pool_start_prewarmer(prewarmer->pool, prewarm_thread, prewarmer))
        prewarmer->epoch = fork_count();
}

static bool depends_on_callers(const struct prewarmer *prewarmer)
{
    const larder_fetcher_config *config = &prewarmer->definition->config;
    return config->prewarm != NULL && config->threads == 0;
}

size_t prewarm_run_deferred(struct prewarmer *prewarmer)
{
    if (!depends_on_callers(prewarmer))
        return 0;
    size_t loads = prewarm_if_due(prewarmer, prewarmer->definition->cache);
    prewarmer->waiting_since_ms = 0;
    return loads;
}

size_t prewarm_if_overdue(struct prewarmer *prewarmer)
{
    if (!depends_on_callers(prewarmer))
        return 0;
    int64_t now_ms = timer_ms();
    int64_t since_ms = prewarmer->waiting_since_ms;
    if ((since_ms != 0 && now_ms - since_ms < OVERDUE_MS) ||
        !atomic_compare_exchange_strong(&prewarmer->waiting_since_ms, &since_ms, now_ms) ||
        since_ms == 0)
        return 0;
    return prewarm_if_due(prewarmer, prewarmer->definition->cache);
}
