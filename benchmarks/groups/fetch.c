/* A fresh hit through a fetcher, against a plain get of the same entry. */
#include <err.h>

#include <larder/fetch.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"

#define KEYS 100000
#define TTL_MS 3600000

static void never_load(larder_load *load, void *arg)
{
    (void)arg;
    larder_load_fail(load, "the key should have been fresh");
}

static void *connect_fetcher(const struct server *server)
{
    larder *cache;
    larder_fetcher *fetcher;
    cache_check(NULL, larder_open(server->path, NULL, &cache));
    cache_check(cache,
                larder_fetcher_open(cache, &(larder_fetcher_config){"default", TTL_MS, never_load},
                                    &fetcher));
    larder_close(cache);
    return fetcher;
}

static void disconnect_fetcher(void *fetcher)
{
    larder_fetcher_close(fetcher);
}

static void fetch(void *fetcher, const struct key *keys, size_t count)
{
    for (const struct key *key = keys; key < keys + count; key++) {
        struct value value;
        larder_result result = {&value, VALUE_SIZE};
        if (larder_fetch(fetcher, key, KEY_SIZE, NULL, &result) != LARDER_OK || result.layer != 0 ||
            !value_matches(&value, result.value_len, key))
            errx(1, "Larder: fetch %.*s was no hit", KEY_SIZE, key->bytes);
    }
}

void group_fetch(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server cache = cache_start("cache", NULL);
    struct server fetcher = cache;
    fetcher.connect = connect_fetcher;
    fetcher.disconnect = disconnect_fetcher;
    load_fill(&cache, cache_set_batched_with_ttl, keys);

    struct load loads[] = {
        {&fetcher, fetch, 1, keys, .warm_up = keys, .burst = MAX_BURST},
        {&cache, cache_get, 1, keys, .warm_up = keys, .burst = MAX_BURST},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    cache_stop(&cache);
    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "larder_get", got[1].latency_ns,
                           GOAL_COST, 1.5},
           "%s keys, into a buffer", grouped(keys).text);
}
