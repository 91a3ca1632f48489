/* Writes in a tight loop, buffered and by the socket, against Redis. */
#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/memcached.h"
#include "systems/redis.h"

#define KEYS 100000

static const struct command {
    const char *name;
    operation_fn *larder;
    operation_fn *redis;
    operation_fn *larder_fill;
    operation_fn *redis_fill;
} commands[] = {
    {"set", cache_set, redis_set, cache_set_batched, redis_set_pipelined},
    {"incr", cache_incr, redis_incr, cache_incr, redis_incr_pipelined},
};

static const struct crowd {
    const char *name;
    unsigned workers;
    double target;
} crowds[] = {
    {"1 worker", 1, 8},
    {"4 workers", 4, 3},
    {"16 workers", 16, 2},
};

static void compare(const struct plan *plan, const struct command *command,
                    const struct crowd *crowd)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server cache = cache_start("cache", NULL);
    struct server second = cache_start("buffered", NULL);
    struct server buffered = cache_buffered(&second);
    struct server redis = redis_start(0);
    /* Filled first, or the faster side would spend less of its time creating keys. */
    load_fill(&cache, command->larder_fill, keys);
    load_fill(&second, command->larder_fill, keys);
    load_fill(&redis, command->redis_fill, keys);

    struct load loads[] = {
        {&cache, command->larder, crowd->workers, keys, .warm_up = BATCH, .burst = BATCH},
        {&redis, command->redis, crowd->workers, keys, .warm_up = BATCH, .burst = BATCH},
        {&buffered, command->larder, crowd->workers, keys, .warm_up = BATCH, .burst = BATCH},
    };
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    redis_stop(&redis);
    cache_stop(&second);
    cache_stop(&cache);

    report((struct figure){UNIT_PER_SECOND, got[2].per_second, "Redis", got[1].per_second},
           "%s, %s, buffered", command->name, crowd->name);
    report((struct figure){UNIT_NANOSECONDS, got[2].cpu_ns, "Redis", got[1].cpu_ns},
           "  CPU time per write");
    report((struct figure){UNIT_PER_SECOND, got[0].per_second, "Redis", got[1].per_second,
                           GOAL_ADVANTAGE, crowd->target},
           "%s, %s, by the socket", command->name, crowd->name);
    report((struct figure){UNIT_NANOSECONDS, got[0].cpu_ns, "Redis", got[1].cpu_ns},
           "  CPU time per write");
}

/* Each write is timed by itself. */
static void compare_latency(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct server cache = cache_start("cache", NULL);
    struct server redis = redis_start(0);
    struct server memcached = memcache_start();
    struct load loads[] = {
        {&cache, cache_set, 1, keys, .warm_up = BATCH, .burst = 1},
        {&redis, redis_set, 1, keys, .warm_up = BATCH, .burst = 1},
        {&memcached, memcache_set, 1, keys, .warm_up = BATCH, .burst = 1},
    };
    load_fill(&cache, cache_set_batched, keys);
    load_fill(&redis, redis_set_pipelined, keys);
    load_fill(&memcached, memcache_set, keys);
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    memcache_stop(&memcached);
    redis_stop(&redis);
    cache_stop(&cache);

    for (size_t i = 1; i < COUNT_OF(loads); i++) {
        const char *peer = i == 1 ? "Redis" : "memcached";
        report((struct figure){UNIT_NANOSECONDS, got[0].latency_ns, peer, got[i].latency_ns},
               "mean set, 1 worker, by the socket");
        report_percentiles(&got[0].spread, peer, &got[i].spread);
    }
}

void group_write(const struct plan *plan)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        for (size_t j = 0; j < COUNT_OF(crowds); j++) {
            if (plan_includes(plan, "%s, %s", commands[i].name, crowds[j].name))
                compare(plan, &commands[i], &crowds[j]);
        }
    }
    if (plan_includes(plan, "mean set, 1 worker, by the socket"))
        compare_latency(plan);
}
