/* Two hosts that meet in Redis: what the layer costs a local hit, and how fast a change spreads. */
#include <err.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>

#include <larder/fetch.h>
#include <larder/redis.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 100000
#define CHANGES 1000
#define TAG "doomed"

struct worker {
    larder *cache;
    larder_redis *redis; /* or NULL */
    larder_fetcher *fetcher;
};

static void load_tagged(larder_load *load, void *arg)
{
    (void)arg;
    struct value value;
    value_fill(&value, load->key);
    larder_load_tag(load, TAG);
    larder_load_value(load, &value, VALUE_SIZE);
}

static struct worker *attach(const struct server *server, bool has_layer)
{
    struct worker *worker = calloc(1, sizeof *worker);
    if (worker == NULL)
        err(1, "cannot make a worker");
    cache_check(NULL, larder_open(server->path, NULL, &worker->cache));
    if (has_layer)
        cache_check(worker->cache, larder_redis_open(worker->cache, &worker->redis));
    const larder_layer *layers[] = {larder_layer_shared(), larder_redis_layer(worker->redis)};
    larder_fetcher_config definition = {"default", TTL_MS, load_tagged, .layers = layers,
                                        .layer_count = has_layer ? 2 : 1};
    cache_check(worker->cache, larder_fetcher_open(worker->cache, &definition, &worker->fetcher));
    return worker;
}

static void *attach_with_layer(const struct server *server)
{
    return attach(server, true);
}

static void *attach_without_layer(const struct server *server)
{
    return attach(server, false);
}

static void detach(void *client)
{
    struct worker *worker = client;
    larder_fetcher_close(worker->fetcher);
    larder_redis_close(worker->redis);
    larder_close(worker->cache);
    free(worker);
}

static void fetch_from(int layer, struct worker *worker, const struct key *key)
{
    struct value value;
    larder_result result = {&value, VALUE_SIZE};
    if (larder_fetch(worker->fetcher, key, KEY_SIZE, NULL, &result) != LARDER_OK ||
        result.layer != layer || !value_matches(&value, result.value_len, key))
        errx(1, "Larder: fetch %.*s was not from layer %d", KEY_SIZE, key->bytes, layer);
}

/* ---- A local hit ---------------------------------------------------------------------------- */

static void hit(void *client, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++)
        fetch_from(0, client, key);
}

static void compare_hits(const struct plan *plan, const struct server *host)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server alone = cache_start("alone", NULL);
    struct server with = {host->path, host->pid, attach_with_layer, detach};
    struct server without = {alone.path, alone.pid, attach_without_layer, detach};
    load_fill(host, cache_set_batched_with_ttl, keys);
    load_fill(&alone, cache_set_batched_with_ttl, keys);

    struct load loads[] = {
        {&with, hit, 1, keys, .warm_up = keys, .burst = MAX_BURST},
        {&without, hit, 1, keys, .warm_up = keys, .burst = MAX_BURST},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(&alone);
    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "no Redis", got[1].latency_ns,
                           GOAL_COST, 1.1},
           "local hit, %s keys", grouped(keys).text);
}

/* ---- From one host to another --------------------------------------------------------------- */

/* A thread of its own, since the other host may lose the entry before the call has returned. */
struct lookout {
    larder *cache;
    struct key key;
    size_t count;
    sem_t armed;
    sem_t fired;
    int64_t gone_ns;
};

static void *look_out(void *arg)
{
    struct lookout *lookout = arg;
    for (size_t i = 0; i < lookout->count; i++) {
        sem_wait(&lookout->armed);
        int64_t deadline = now_ns() + 30 * SECOND;
        while (larder_has(lookout->cache, &lookout->key, KEY_SIZE) == LARDER_OK) {
            if (now_ns() > deadline)
                errx(1, "Larder: an invalidation did not reach the other host");
            sched_yield();
        }
        lookout->gone_ns = now_ns();
        sem_post(&lookout->fired);
    }
    return NULL;
}

/* Each invalidation follows a GET, after the same pause and with the lookout running for both. */
static void compare_spread(const struct plan *plan, const struct server *redis,
                           const struct server *hosts, int64_t pause_ns, const char *label)
{
    double spreads[CHANGES];
    double trips[CHANGES];
    struct worker *here = attach(&hosts[0], true);
    struct worker *there = attach(&hosts[1], true);
    void *plain = redis->connect(redis);
    struct lookout lookout = {there->cache, key_of(KEYS), CHANGES / plan->shrink};
    pthread_t thread;
    redis_set(plain, &lookout.key, 1);
    sem_init(&lookout.armed, 0, 0);
    sem_init(&lookout.fired, 0, 0);
    if (pthread_create(&thread, NULL, look_out, &lookout) != 0)
        errx(1, "cannot start a thread");

    for (size_t i = 0; i < lookout.count; i++) {
        fetch_from(LARDER_FROM_LOADER, there, &lookout.key);
        fetch_from(0, there, &lookout.key);
        sem_post(&lookout.armed);
        sleep_until(now_ns() + pause_ns);
        int64_t start = now_ns();
        redis_get(plain, &lookout.key, 1);
        trips[i] = (double)(now_ns() - start);

        sleep_until(now_ns() + pause_ns);
        start = now_ns();
        cache_check(larder_fetcher_cache(here->fetcher),
                    larder_fetcher_invalidate(here->fetcher, (const char *[]){TAG}, 1, NULL));
        sem_wait(&lookout.fired);
        spreads[i] = (double)(lookout.gone_ns - start);
    }
    pthread_join(thread, NULL);
    redis->disconnect(plain);
    detach(here);
    detach(there);
    report((struct figure){UNIT_NANOSECONDS, median(spreads, lookout.count), "Redis GET",
                           median(trips, lookout.count), GOAL_COST, 5},
           "to another host, %s", label);
}

void group_fleet(const struct plan *plan)
{
    static const char *const names[] = {"here", "there"};
    struct server redis = redis_start(0);
    struct server hosts[2];
    larder_config configs[2] = {0};
    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        char url[64];
        snprintf(url, sizeof url, "unix://%s", redis.path);
        cache_check(NULL, larder_redis_configure(&configs[i], &(larder_redis_config){url}));
        hosts[i] = cache_start(names[i], &configs[i]);
    }
    compare_hits(plan, &hosts[0]);
    compare_spread(plan, &redis, hosts, 0, "back to back");
    compare_spread(plan, &redis, hosts, MILLISECOND, "after 1 ms idle");
    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        cache_stop(&hosts[i]);
        larder_redis_unconfigure(&configs[i]);
    }
    redis_stop(&redis);
}
