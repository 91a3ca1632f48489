/* Rate limiters: exact admission against Redis, and refusals and batches against a plain get. */
#include <err.h>

#include <larder/limit.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 100000
#define ALGORITHMS 3
#define DAY_MS INT64_C(86400000)

static const char *const names[ALGORITHMS] = {"fixed", "sliding", "GCRA"};

/* What every request asks, and has to be told. Workers inherit it. */
static struct scene {
    uint64_t limit;
    larder_limit_options options;
    larder_status expected;
} scene;

static void request(larder *cache, larder_algorithm algorithm, const struct key *keys, size_t count)
{
    const larder_rate rate = {scene.limit, DAY_MS, algorithm};
    for (const struct key *key = keys; key < keys + count; key++) {
        larder_decision decision;
        larder_status status = larder_limit(cache, key, KEY_SIZE, &rate, &scene.options, &decision);
        if (status != scene.expected)
            errx(1, "Larder: limit %.*s: %s", KEY_SIZE, key->bytes, larder_strerror(status));
    }
}

static void request_fixed(void *client, const struct key *keys, size_t count)
{
    request(client, LARDER_FIXED_WINDOW, keys, count);
}

static void request_sliding(void *client, const struct key *keys, size_t count)
{
    request(client, LARDER_SLIDING_WINDOW, keys, count);
}

static void request_gcra(void *client, const struct key *keys, size_t count)
{
    request(client, LARDER_GCRA, keys, count);
}

static operation_fn *const requests[ALGORITHMS] = {request_fixed, request_sliding, request_gcra};

/* A new cache in which each key has had one admission from each algorithm. */
static struct server start_limiters(uint64_t limit, uint32_t keys)
{
    struct server cache = cache_start("cache", NULL);
    scene = (struct scene){limit};
    for (size_t i = 0; i < ALGORITHMS; i++)
        load_fill(&cache, requests[i], keys);
    return cache;
}

/* Each algorithm under the same load as the peer, whose outcome comes last. */
static void compare(const struct plan *plan, const struct server *cache, struct load peer,
                    struct outcome got[ALGORITHMS + 1])
{
    struct load loads[ALGORITHMS + 1] = {peer, peer, peer, peer};
    for (size_t i = 0; i < ALGORITHMS; i++) {
        loads[i].server = cache;
        loads[i].operation = requests[i];
    }
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(cache);
}

static void compare_admissions(const struct plan *plan, uint32_t keys, bool is_buffered)
{
    struct outcome got[ALGORITHMS + 1];
    struct server cache = start_limiters(REDIS_LIMIT, keys);
    if (is_buffered)
        cache = cache_buffered(&cache);
    struct server redis = redis_start(0);
    redis_load_limiter(&redis);
    load_fill(&redis, redis_limit_pipelined, keys);
    compare(plan, &cache,
            (struct load){&redis, redis_limit, 1, keys, .warm_up = BATCH, .burst = BATCH}, got);
    redis_stop(&redis);
    for (size_t i = 0; i < ALGORITHMS; i++)
        report((struct figure){UNIT_PER_SECOND, got[i].per_second, "Redis",
                               got[ALGORITHMS].per_second, GOAL_ADVANTAGE, 5},
               "%s: exact, %s", names[i], is_buffered ? "buffered" : "by the socket");
}

static void compare_with_get(const struct plan *plan, struct scene measured, uint32_t keys)
{
    struct outcome got[ALGORITHMS + 1];
    struct server cache = start_limiters(measured.limit, keys);
    struct server plain = cache_start("plain", NULL);
    load_fill(&plain, cache_set_batched_with_ttl, keys);
    scene = measured;
    compare(plan, &cache,
            (struct load){&plain, cache_get, 1, keys, .warm_up = keys, .burst = MAX_BURST}, got);
    cache_stop(&plain);

    bool admits = measured.expected == LARDER_OK;
    for (size_t i = 0; i < ALGORITHMS; i++)
        report((struct figure){UNIT_NANOSECONDS, got[i].latency_ns, "larder_get",
                               got[ALGORITHMS].latency_ns, GOAL_COST, admits ? 5 : 2},
               "%s: %s, %s key%s", names[i], admits ? "batched" : "refusal", grouped(keys).text,
               keys > 1 ? "s" : "");
}

void group_limits(const struct plan *plan)
{
    const struct scene flood = {1, .expected = LARDER_RATE_LIMITED};
    const struct scene busy = {2000000000, {.batch = 1000}};
    uint32_t keys = KEYS / plan->shrink;
    compare_admissions(plan, keys, true);
    compare_admissions(plan, keys, false);
    compare_with_get(plan, flood, keys);
    compare_with_get(plan, flood, 1);
    compare_with_get(plan, busy, 1);
}
