/* Reads and writes together, from four workers in a tight loop, against Redis and memcached. */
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
    BUFFERED,
    SOCKET,
    REDIS,
    MEMCACHED,
    CONTENDERS
};

/* The loads: one for each contender's rate, one for its latencies, and Larder's once more. */
enum {
    LATENCIES = CONTENDERS,
    WARM = 2 * CONTENDERS,
    LOADS = WARM + SOCKET + 1
};

static const char *const names[] = {"buffered", "by the socket", "Redis", "memcached"};

static void report_way(const struct outcome got[LOADS], int way, int judge, double target)
{
    for (int peer = REDIS; peer <= MEMCACHED; peer++) {
        report((struct figure){UNIT_PER_SECOND, got[way].per_second, names[peer],
                               got[peer].per_second, peer == judge ? GOAL_ADVANTAGE : GOAL_NONE,
                               target},
               "%d workers, %s", WORKERS, names[way]);
        report_percentiles(&got[LATENCIES + way].spread, names[peer],
                           &got[LATENCIES + peer].spread);
    }
    report((struct figure){UNIT_PER_SECOND, got[WARM + way].per_second, names[judge],
                           got[judge].per_second},
           "the same, once workers are warm");
}

void group_mix(const struct plan *plan)
{
    static operation_fn *const operations[] = {cache_mix, cache_mix, redis_mix, memcache_mix};
    uint32_t keys = KEYS / plan->shrink;
    struct server first = cache_start("buffered", NULL);
    struct server servers[] = {cache_buffered(&first), cache_start("socket", NULL), redis_start(0),
                               memcache_start()};
    mix_prepare(keys);

    /* Reading the clock around each operation would cost Larder's more than they take. */
    struct load loads[LOADS];
    for (int i = 0; i < CONTENDERS; i++) {
        load_fill(&servers[i], operations[i], keys);
        loads[i] = (struct load){&servers[i],      operations[i],          WORKERS,         keys,
                                 .warm_up = BATCH, .burst = MAX_BURST / 4, .draw = mix_draw};
        loads[LATENCIES + i] = loads[i];
        loads[LATENCIES + i].burst = 1;
    }
    /* A new worker faults on each page of the region that it reads. The peers' clients map none. */
    for (int way = BUFFERED; way <= SOCKET; way++) {
        loads[WARM + way] = loads[way];
        loads[WARM + way].lead_ns = LEAD_SAMPLES * plan->sample_ns;
    }
    struct outcome got[LOADS];
    load_compare(plan, loads, LOADS, got);
    memcache_stop(&servers[MEMCACHED]);
    redis_stop(&servers[REDIS]);
    cache_stop(&servers[SOCKET]);
    cache_stop(&servers[BUFFERED]);

    int faster = got[REDIS].per_second > got[MEMCACHED].per_second ? REDIS : MEMCACHED;
    report_way(got, BUFFERED, MEMCACHED, 60);
    report_way(got, SOCKET, faster, 15);
}
