/* Reads that hit, against LMDB, and how they scale to a second reader. */
#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/lmdb.h"

#define MEMORY_PER_KEY 256

enum {
    PLAIN,
    WITH_TTL,
    LMDB,
    TWO_READERS,
    CONTENDERS
};

static struct server start_filled(const char *dir, operation_fn *fill, uint32_t keys)
{
    uint64_t needed = (uint64_t)keys * MEMORY_PER_KEY;
    larder_config config = {.memory = needed > DEFAULT_MEMORY ? needed : DEFAULT_MEMORY};
    struct server cache = cache_start(dir, &config);
    load_fill(&cache, fill, keys);
    return cache;
}

/* The warm-up reads every key, so that no page fault is timed. */
static struct load readers(const struct server *server, operation_fn *get, unsigned workers,
                           uint32_t keys)
{
    return (struct load){.server = server,
                         .operation = get,
                         .workers = workers,
                         .keys = keys,
                         .warm_up = keys,
                         .burst = MAX_BURST};
}

static void compare_at(const struct plan *plan, uint32_t keys)
{
    struct server plain = start_filled("plain", cache_set_batched, keys);
    struct server with_ttl = start_filled("ttl", cache_set_batched_with_ttl, keys);
    struct server lmdb = lmdb_create("lmdb", keys);
    struct load loads[] = {
        [PLAIN] = readers(&plain, cache_get, 1, keys),
        [WITH_TTL] = readers(&with_ttl, cache_get, 1, keys),
        [LMDB] = readers(&lmdb, lmdb_get, 1, keys),
        [TWO_READERS] = readers(&plain, cache_get, 2, keys),
    };
    struct outcome got[CONTENDERS];
    load_compare(plan, loads, CONTENDERS, got);
    lmdb_remove(&lmdb);
    cache_stop(&with_ttl);
    cache_stop(&plain);

    for (int i = PLAIN; i <= WITH_TTL; i++)
        report((struct figure){UNIT_NANOSECONDS, got[i].latency_ns, "LMDB", got[LMDB].latency_ns,
                               GOAL_ADVANTAGE, 4},
               "%s keys, %s", grouped(keys).text, i == PLAIN ? "no TTL" : "with a TTL");
    report((struct figure){UNIT_PER_SECOND, got[TWO_READERS].per_second, "one reader",
                           got[PLAIN].per_second, GOAL_ADVANTAGE, 1.8},
           "%s keys, two readers", grouped(keys).text);
}

void group_get(const struct plan *plan)
{
    static const uint32_t sizes[] = {1000, 100000, 1000000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        compare_at(plan, sizes[i] / plan->shrink);
}
