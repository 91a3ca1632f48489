/* Reads and writes together, from four workers, against Redis and memcached. */
#include "harness/mix.h"
#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/memcached.h"
#include "systems/redis.h"

#define KEYS 100000
#define WORKERS 4
#define LEAD_SAMPLES 6

enum {
    LARDER,
    REDIS,
    MEMCACHED,
    CONTENDERS,
    SEASONED = 2 * CONTENDERS
};

void group_mix(const struct plan *plan)
{
    static const char *const names[] = {[REDIS] = "Redis", [MEMCACHED] = "memcached"};
    static operation_fn *const operations[] = {cache_mix, redis_mix, memcache_mix};
    uint32_t keys = KEYS / plan->shrink;
    struct server servers[] = {cache_start("cache", NULL), redis_start(0), memcache_start()};
    mix_prepare(keys);

    /* Reading the clock around each operation would cost Larder's more than they take. */
    struct load loads[SEASONED + 1];
    for (int i = 0; i < CONTENDERS; i++) {
        load_fill(&servers[i], operations[i], keys);
        loads[i] = (struct load){&servers[i],      operations[i],          WORKERS,         keys,
                                 .warm_up = BATCH, .burst = MAX_BURST / 4, .draw = mix_draw};
        loads[CONTENDERS + i] = loads[i];
        loads[CONTENDERS + i].burst = 1;
    }
    /* A new worker faults on each page of the region that it reads. The peers' clients map none. */
    loads[SEASONED] = loads[LARDER];
    loads[SEASONED].lead_ns = LEAD_SAMPLES * plan->sample_ns;
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    memcache_stop(&servers[MEMCACHED]);
    redis_stop(&servers[REDIS]);
    cache_stop(&servers[LARDER]);

    int faster = got[REDIS].per_second > got[MEMCACHED].per_second ? REDIS : MEMCACHED;
    for (int peer = REDIS; peer <= MEMCACHED; peer++) {
        report((struct figure){UNIT_PER_SECOND, got[LARDER].per_second, names[peer],
                               got[peer].per_second, peer == faster ? GOAL_ADVANTAGE : GOAL_NONE,
                               15},
               "four workers, %s keys", grouped(keys).text);
        report_percentiles(&got[CONTENDERS + LARDER].spread, names[peer],
                           &got[CONTENDERS + peer].spread);
    }
    report((struct figure){UNIT_PER_SECOND, got[SEASONED].per_second, names[faster],
                           got[faster].per_second},
           "the same, once workers are warm");
}
