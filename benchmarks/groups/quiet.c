/* Where polling cannot help: writes so rare that the server sleeps in between, and none. */
#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 100000
#define WRITES_A_SECOND 100

static void compare_rare_writes(const struct plan *plan, const struct server *cache,
                                const struct server *redis, uint32_t keys)
{
    int64_t gap = SECOND / WRITES_A_SECOND;
    struct load loads[] = {
        {cache, cache_set, 1, keys, .warm_up = 1, .burst = 1, .gap_ns = gap},
        {redis, redis_set, 1, keys, .warm_up = 1, .burst = 1, .gap_ns = gap},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);

    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "Redis", got[1].latency_ns},
           "latency at %d sets a second", WRITES_A_SECOND);
    report((struct figure){UNIT_NANOSECONDS, got[0].cpu_ns, "Redis", got[1].cpu_ns},
           "  CPU time per write");
}

/* One long stretch, since a median of short ones would leave out work that is done now and then. */
static void compare_idling(const struct plan *plan, const struct server *cache,
                           const struct server *redis)
{
    void *cache_client = cache->connect(cache);
    void *redis_client = redis->connect(redis);

    int64_t start = now_ns();
    int64_t cache_before = cpu_ns(cache->pid);
    int64_t redis_before = cpu_ns(redis->pid);
    sleep_until(start + plan->rounds * plan->sample_ns);
    double cache_used = (double)(cpu_ns(cache->pid) - cache_before);
    double redis_used = (double)(cpu_ns(redis->pid) - redis_before);
    double one_percent = (double)(now_ns() - start) / 100;

    redis->disconnect(redis_client);
    cache->disconnect(cache_client);
    report((struct figure){UNIT_CPU_PERCENT, cache_used / one_percent, "Redis",
                           redis_used / one_percent, GOAL_UNDER, 0.5},
           "idle, share of a core");
}

void group_quiet(const struct plan *plan)
{
    struct plan longer = *plan;
    longer.sample_ns *= 2;
    uint32_t keys = KEYS / plan->shrink;
    struct server cache = cache_start("cache", NULL);
    struct server redis = redis_start(0);
    /* With TTLs, so that each side's expiry sweep has something to look at. */
    load_fill(&cache, cache_set_batched_with_ttl, keys);
    load_fill(&redis, redis_set_pipelined_with_ttl, keys);

    compare_rare_writes(&longer, &cache, &redis, keys);
    compare_idling(&longer, &cache, &redis);
    redis_stop(&redis);
    cache_stop(&cache);
}
