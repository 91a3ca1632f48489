/* How many entries with TTLs fit in a given memory. Nothing is timed, so once is enough. */
#include <err.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define TARGET 400000
#define QUICK_MEMORY (UINT64_C(4) << 20)
#define STEP 1000

/* The last multiple of STEP entries that fits with no eviction. */
static uint32_t fill_until_eviction(larder *cache, uint32_t limit)
{
    for (uint32_t stored = 0; stored < limit; stored += STEP) {
        struct key keys[STEP];
        for (uint32_t i = 0; i < STEP; i++)
            keys[i] = key_of(stored + i);
        cache_set_batched_with_ttl(cache, keys, STEP);

        larder_stats stats;
        cache_check(cache, larder_get_stats(cache, &stats));
        if (stats.entries < stored + STEP)
            return stored;
    }
    errx(1, "Larder: %u entries cannot fit, yet none was evicted", limit);
}

void group_capacity(const struct plan *plan)
{
    uint64_t memory = plan->quick ? QUICK_MEMORY : DEFAULT_MEMORY;
    uint32_t too_many = (uint32_t)(2 * memory / (KEY_SIZE + VALUE_SIZE));
    unsigned megabytes = (unsigned)(memory >> 20);

    larder_config config = {.memory = memory, .disk = LARDER_DISK_OFF};
    struct server cache = cache_start("cache", &config);
    larder *client = cache.connect(&cache);
    uint32_t before_eviction = fill_until_eviction(client, too_many);
    load_fill(&cache, cache_set_batched_with_ttl, too_many);
    uint32_t held = cache_count(client, too_many);
    cache.disconnect(client);
    cache_stop(&cache);

    struct server redis = redis_start(memory);
    load_fill(&redis, redis_set_pipelined_with_ttl, too_many);
    uint64_t redis_held = redis_count(&redis);
    redis_stop(&redis);

    report((struct figure){UNIT_COUNT, before_eviction, .goal = GOAL_AT_LEAST, .bound = TARGET},
           "in %uM, before any eviction", megabytes);
    report((struct figure){UNIT_COUNT, held, "Redis", (double)redis_held, GOAL_AT_LEAST, TARGET},
           "in %uM, overfilled", megabytes);
}
