/* Batches of no-wait sets, against a Redis pipeline of the same depth. */
#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 100000

void group_nowait(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server cache = cache_start("cache", NULL);
    struct server redis = redis_start(0);
    load_fill(&cache, cache_set_batched, keys);
    load_fill(&redis, redis_set_pipelined, keys);

    struct load loads[] = {
        {&cache, cache_set_batched, 1, keys, .warm_up = BATCH, .burst = MAX_BURST},
        {&redis, redis_set_pipelined, 1, keys, .warm_up = BATCH, .burst = MAX_BURST},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    redis_stop(&redis);
    cache_stop(&cache);

    report((struct figure){UNIT_PER_SECOND, got[0].per_second, "Redis", got[1].per_second,
                           GOAL_ADVANTAGE, 3},
           "set, %d to a batch", BATCH);
    report((struct figure){UNIT_NANOSECONDS, got[0].cpu_ns, "Redis", got[1].cpu_ns},
           "  CPU time per write");
}
