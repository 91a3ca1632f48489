/* Reads that are served from the disk tier's files, in the page cache, against Redis. */
#include <err.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 1000000
#define KEYS_FOR_EACH_IN_MEMORY 1000
#define LEAST_PERCENT_FROM_DISK 99

void group_disk(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    /* Every hit promotes its entry, so only a tiny memory keeps the hits on the disk. */
    larder_config config = {.max_entries = keys / KEYS_FOR_EACH_IN_MEMORY};
    struct server cache = cache_start("cache", &config);
    struct server redis = redis_start(0);
    load_fill(&cache, cache_set_batched, keys);
    load_fill(&redis, redis_set_pipelined, keys);
    await_idle(cache.pid);

    struct load loads[] = {
        {&cache, cache_get_tiered, 1, keys, .warm_up = BATCH, .burst = BATCH, .settles = true},
        {&redis, redis_get, 1, keys, .warm_up = BATCH, .burst = BATCH},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    larder_stats stats = cache_stats(&cache);
    redis_stop(&redis);
    cache_stop(&cache);

    double from_disk = 100 * (double)stats.disk_hits / (double)stats.hits;
    if (from_disk < (plan->quick ? 1 : LEAST_PERCENT_FROM_DISK))
        errx(1, "Larder: only %.2f%% of the reads were disk hits", from_disk);
    report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, "Redis", got[1].latency_ns,
                           GOAL_ADVANTAGE, 5},
           "a disk hit among %s keys", grouped(keys).text);
    report((struct figure){UNIT_NANOSECONDS, got[0].cpu_ns, "Redis", got[1].cpu_ns},
           "  CPU time per read");
    report((struct figure){UNIT_HIT_PERCENT, from_disk}, "  disk_hits, of all reads");
    report((struct figure){UNIT_HIT_PERCENT, 100 * (double)stats.promotions / (double)stats.hits},
           "  promotions, of all reads");
}
