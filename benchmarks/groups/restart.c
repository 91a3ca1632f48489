/* Getting a full cache back, after a clean stop and after SIGKILL, against Redis and its dump. */
#include <err.h>
#include <signal.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 1000000
#define MEMORY_PER_KEY 256
#define LEAST_MEMORY (UINT64_C(4) << 20)

/* For ten times the entries: linear, give or take the noise and the processor's caches. */
#define MOST_GROWTH 12

enum cost {
    STOP_NS,
    START_NS,
    TOTAL_NS,
    PEAK_BYTES,
    COSTS
};

struct costs {
    double of[COSTS];
};

struct trial {
    struct costs (*run)(const struct trial *trial);
    uint32_t keys;
    bool crashes;
    bool default_memory; /* else enough for every key */
};

static struct costs costs_of(int64_t stop_ns, int64_t start_ns, uint64_t old_peak, pid_t successor)
{
    uint64_t new_peak = peak_memory(successor);
    return (struct costs){{
        [STOP_NS] = (double)stop_ns,
        [START_NS] = (double)start_ns,
        [TOTAL_NS] = (double)(stop_ns + start_ns),
        [PEAK_BYTES] = (double)(old_peak > new_peak ? old_peak : new_peak),
    }};
}

static struct costs restart_cache(const struct trial *trial)
{
    uint64_t needed = (uint64_t)trial->keys * MEMORY_PER_KEY;
    larder_config config = {.memory = needed > LEAST_MEMORY ? needed : LEAST_MEMORY};
    struct server cache = cache_start("cache", trial->default_memory ? NULL : &config);
    load_fill(&cache, cache_set_batched, trial->keys);

    int64_t began = now_ns();
    uint64_t old_peak = cache_end(&cache, trial->crashes ? SIGKILL : SIGTERM);
    int64_t ended = now_ns();
    cache_respawn(&cache);
    struct costs costs = costs_of(ended - began, now_ns() - ended, old_peak, cache.pid);

    uint64_t in_memory = cache_stats(&cache).entries;
    if (!trial->default_memory && in_memory != trial->keys)
        errx(1, "Larder: %s of %u entries are in memory", grouped(in_memory).text, trial->keys);
    load_fill(&cache, cache_verify, trial->keys);
    cache_stop(&cache);
    return costs;
}

static struct costs restart_redis(const struct trial *trial)
{
    struct server redis = redis_start(0);
    load_fill(&redis, redis_set_pipelined, trial->keys);

    int64_t began = now_ns();
    redis_save(&redis);
    int64_t save_ns = now_ns() - began;
    uint64_t old_peak = peak_memory(redis.pid);
    int64_t load_ns = redis_reload(&redis);
    struct costs costs = costs_of(save_ns, load_ns, old_peak, redis.pid);

    load_fill(&redis, redis_verify, trial->keys);
    redis_stop(&redis);
    return costs;
}

enum contender {
    IN_MEMORY,
    REDIS,
    BOTH_TIERS,
    CONTENDERS
};

/* Runs the first `count` contenders in turn, round after round. */
static void compare(const struct plan *plan, uint32_t keys, bool crashes, size_t count,
                    struct costs medians[CONTENDERS])
{
    const struct trial trials[] = {
        [IN_MEMORY] = {restart_cache, keys, crashes},
        [REDIS] = {restart_redis, keys},
        [BOTH_TIERS] = {restart_cache, keys, crashes, .default_memory = true},
    };
    double samples[CONTENDERS][COSTS][MAX_ROUNDS];
    for (unsigned round = 0; round < plan->rounds; round++) {
        for (size_t turn = 0; turn < count; turn++) {
            size_t i = (round + turn) % count;
            struct costs costs = trials[i].run(&trials[i]);
            for (int cost = 0; cost < COSTS; cost++)
                samples[i][cost][round] = costs.of[cost];
        }
    }
    for (size_t i = 0; i < count; i++) {
        for (int cost = 0; cost < COSTS; cost++)
            medians[i].of[cost] = median(samples[i][cost], plan->rounds);
    }
}

static struct figure beside_redis(const struct costs got[CONTENDERS], enum contender contender,
                                  enum cost cost, enum goal goal)
{
    enum unit unit = cost == PEAK_BYTES ? UNIT_BYTES : UNIT_NANOSECONDS;
    return (struct figure){unit, got[contender].of[cost], "Redis", got[REDIS].of[cost], goal, 1};
}

static void report_restart(const struct costs got[CONTENDERS], uint32_t keys, enum goal goal)
{
    report(beside_redis(got, IN_MEMORY, TOTAL_NS, goal), "%s entries", grouped(keys).text);
    report(beside_redis(got, IN_MEMORY, STOP_NS, GOAL_NONE), "  stop, or SAVE");
    report(beside_redis(got, IN_MEMORY, START_NS, GOAL_NONE), "  start");
    report(beside_redis(got, IN_MEMORY, PEAK_BYTES, GOAL_NONE), "  peak memory");
}

void group_restart(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct costs few[CONTENDERS];
    struct costs many[CONTENDERS];
    compare(plan, keys / 10, false, REDIS + 1, few);
    report_restart(few, keys / 10, GOAL_NONE);
    compare(plan, keys, false, CONTENDERS, many);
    report_restart(many, keys, GOAL_ADVANTAGE);
    report(beside_redis(many, BOTH_TIERS, TOTAL_NS, GOAL_NONE), "the same in 64M and on disk");

    report((struct figure){UNIT_NANOSECONDS, many[IN_MEMORY].of[TOTAL_NS], "a tenth",
                           few[IN_MEMORY].of[TOTAL_NS], GOAL_COST, MOST_GROWTH},
           "growth of time");
    report((struct figure){UNIT_BYTES, many[IN_MEMORY].of[PEAK_BYTES], "a tenth",
                           few[IN_MEMORY].of[PEAK_BYTES], GOAL_COST, MOST_GROWTH},
           "growth of peak memory");
}

void group_recovery(const struct plan *plan)
{
    uint32_t keys = KEYS / plan->shrink;
    struct costs got[CONTENDERS];
    compare(plan, keys, true, CONTENDERS, got);
    report(beside_redis(got, IN_MEMORY, START_NS, GOAL_ADVANTAGE), "%s entries",
           grouped(keys).text);
    report(beside_redis(got, IN_MEMORY, PEAK_BYTES, GOAL_NONE), "  peak memory");
    report(beside_redis(got, BOTH_TIERS, START_NS, GOAL_NONE), "the same in 64M and on disk");
}
