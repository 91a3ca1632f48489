/* The slowest writes while the server has other work, against Redis's while it saves. */
#include <err.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/redis.h"

#define KEYS 1000000
#define GAP_NS (MILLISECOND / 10)

/* Of so many keys, nearly every one that is drawn is new. */
#define FRESH_KEYS UINT32_MAX

/* Statistics wait for a sweep, and the invalidation makes that look at every entry. */
static void sweep(const struct load *load, void *client)
{
    larder_stats stats;
    (void)load;
    cache_check(client, larder_invalidate(client, (const char *[]){"unused"}, 1, NULL));
    cache_check(client, larder_get_stats(client, &stats));
}

static void list(const struct load *load, void *client)
{
    larder_cursor *cursor;
    const void *key;
    size_t len;
    uint32_t count = 0;
    cache_check(client, larder_cursor_open(client, NULL, &cursor));
    while (larder_cursor_next(cursor, &key, &len, NULL) == LARDER_OK)
        count++;
    larder_cursor_close(cursor);
    if (count != load->keys)
        errx(1, "Larder: listed %u of %u keys", count, load->keys);
}

static void snapshot(const struct load *load, void *client)
{
    (void)load;
    cache_check(client, larder_snapshot(client));
}

void group_tails(const struct plan *plan)
{
    static const char *const names[] = {"eviction", "sweeps", "listing", "a snapshot"};
    uint32_t keys = KEYS / plan->shrink;
    struct server full =
        cache_start("full", plan->quick ? &(larder_config){MAX_BURST << 10} : NULL);
    struct server cache = cache_start_filled("cache", cache_set_batched, keys);
    struct server redis = redis_start(0);
    load_fill(&full, cache_set_batched, keys);
    load_fill(&redis, redis_set_pipelined, keys);

    struct load loads[] = {
        {&full, cache_set, .keys = FRESH_KEYS},
        {&cache, cache_set, .keys = keys, .disturbance = sweep},
        {&cache, cache_set, .keys = keys, .disturbance = list},
        {&cache, cache_set, .keys = keys, .disturbance = snapshot},
        {&redis, redis_set, .keys = keys, .disturbance = redis_save_in_background},
    };
    for (struct load *load = loads; load < loads + COUNT_OF(loads); load++) {
        load->workers = 1;
        load->burst = 1;
        load->warm_up = BATCH;
        load->gap_ns = GAP_NS;
    }
    struct outcome got[COUNT_OF(loads)];
    load_compare(plan, loads, COUNT_OF(loads), got);
    redis_stop(&redis);
    cache_stop(&cache);
    cache_stop(&full);

    const struct spread *peer = &got[COUNT_OF(names)].spread;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const struct spread *own = &got[i].spread;
        report(
            (struct figure){UNIT_NANOSECONDS, own->p999, "BGSAVE", peer->p999, GOAL_ADVANTAGE, 1},
            "p99.9 during %s", names[i]);
        report((struct figure){UNIT_NANOSECONDS, own->p99, "BGSAVE", peer->p99}, "  p99");
        report((struct figure){UNIT_NANOSECONDS, own->p50, "BGSAVE", peer->p50}, "  p50");
    }
}
