/* An entity's hit against a plain get, and an account's invalidation against Redis tag sets. */
#include <err.h>
#include <stdlib.h>

#include <larder/entity.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 100000
#define MEMORY (UINT64_C(128) << 20)

#define PRODUCT(key)                                              \
    LARDER_PARAMS({"accountId", "bench"}, {"projectId", "entry"}, \
                  {"productId", .bytes = (key), .len = KEY_DIGITS})

struct shop {
    larder *cache;
    larder_registry *registry;
    larder_service *service;
    larder_entity_cache *products;
};

static void *shop_connect(const struct server *server)
{
    static const larder_scope scopes[] = {
        {"global"}, {"account", {"accountId"}}, {"project", {"projectId"}}};
    static const larder_entity entities[] = {
        {"Account", "account"}, {"Project", "project"}, {"Product", "project", {"productId"}}};
    static const larder_entity_config config = {"Product", TTL_MS};
    struct shop *shop = malloc(sizeof *shop);
    if (shop == NULL)
        err(1, "malloc");
    cache_check(NULL, larder_registry_open(&shop->registry));
    cache_check(NULL, larder_registry_add_scopes(shop->registry, scopes, COUNT_OF(scopes)));
    cache_check(NULL, larder_registry_add_entities(shop->registry, entities, COUNT_OF(entities)));
    cache_check(NULL, larder_registry_build(shop->registry));
    cache_check(NULL, larder_open(server->path, NULL, &shop->cache));
    cache_check(shop->cache,
                larder_service_open(shop->cache, shop->registry,
                                    &(larder_service_options){&config, 1}, &shop->service));
    cache_check(shop->cache, larder_service_find(shop->service, "Product", NULL, &shop->products));
    return shop;
}

static void shop_disconnect(void *client)
{
    struct shop *shop = client;
    larder_service_close(shop->service);
    larder_close(shop->cache);
    larder_registry_close(shop->registry);
    free(shop);
}

static void shop_set(void *client, const struct key *keys, size_t count)
{
    struct shop *shop = client;
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        value_fill(&value, key);
        cache_check(shop->cache,
                    larder_entity_set(shop->products, PRODUCT(key), &value, VALUE_SIZE, NULL));
    }
}

static void shop_fetch(void *client, const struct key *keys, size_t count)
{
    struct shop *shop = client;
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        larder_result result = {&value, VALUE_SIZE};
        if (larder_entity_fetch(shop->products, PRODUCT(key), NULL, &result) != LARDER_OK ||
            !value_matches(&value, result.value_len, key))
            errx(1, "Larder: the product %.*s was no hit", KEY_DIGITS, key->bytes);
    }
}

static void compare_hits(const struct plan *plan, const struct server *shop, uint32_t keys)
{
    struct server plain = cache_start("plain", NULL);
    load_fill(&plain, cache_set_batched_with_ttl, keys);
    load_fill(shop, shop_set, keys);
    struct load loads[] = {
        {shop, shop_fetch, 1, keys, .warm_up = keys, .burst = MAX_BURST},
        {&plain, cache_get, 1, keys, .warm_up = keys, .burst = MAX_BURST},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(&plain);
    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "larder_get", got[1].latency_ns,
                           GOAL_COST, 4},
           "a hit among %s, with its key", grouped(keys).text);
}

static uint64_t count_entries(const struct shop *shop)
{
    larder_stats stats;
    cache_check(shop->cache, larder_get_stats(shop->cache, &stats));
    return stats.entries;
}

static double time_invalidation(const struct server *server, uint32_t keys)
{
    load_fill(server, shop_set, keys);
    struct shop *shop = shop_connect(server);
    if (count_entries(shop) != keys)
        errx(1, "Larder: the account's entries are not all in memory");
    larder_params account = LARDER_PARAMS({"accountId", "bench"});
    int64_t start = now_ns();
    cache_check(shop->cache, larder_entity_invalidate(shop->service, "Account", account, 0, NULL));
    int64_t elapsed = now_ns() - start;
    if (count_entries(shop) != 0)
        errx(1, "Larder: entries outlived their account");
    shop_disconnect(shop);
    return (double)elapsed;
}

static void compare_invalidations(const struct plan *plan, const struct server *shop, uint32_t keys)
{
    double ours[MAX_ROUNDS];
    double theirs[MAX_ROUNDS];
    struct server redis = redis_start(0);
    for (unsigned i = 0; i < plan->rounds; i++) {
        ours[i] = time_invalidation(shop, keys);
        load_fill(&redis, redis_set_tagged, keys);
        theirs[i] = (double)redis_invalidate(&redis, keys);
        await_idle(redis.pid);
    }
    redis_stop(&redis);
    report((struct figure){UNIT_NANOSECONDS, median(ours, plan->rounds), "Redis",
                           median(theirs, plan->rounds), GOAL_ADVANTAGE, 100},
           "invalidating an account of %s", grouped(keys).text);
}

void group_entities(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server cache = cache_start("cache", &(larder_config){.memory = MEMORY});
    struct server shop = cache;
    shop.connect = shop_connect;
    shop.disconnect = shop_disconnect;
    compare_hits(plan, &shop, keys);
    compare_invalidations(plan, &shop, keys);
    cache_stop(&cache);
}
