/* Reads that hit, against LMDB and the floor, and how they scale to a second reader. */
#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"
#include "systems/floor.h"
#include "systems/lmdb.h"

enum {
    PLAIN,
    WITH_TTL,
    BUFFERING,
    LMDB,
    FLOOR,
    FLOOR_WITH_CLOCK,
    TWO_READERS,
    CONTENDERS
};

static void compare_at(const struct plan *plan, uint32_t keys)
{
    struct server plain = cache_start_filled("plain", cache_set_batched, keys);
    struct server with_ttl = cache_start_filled("ttl", cache_set_batched_with_ttl, keys);
    struct server buffering = cache_start_filled("buffering", cache_set_batched, keys);
    larder *writer = cache_begin_buffering(&buffering);
    struct server lmdb = lmdb_create("lmdb", keys);
    struct server floor = floor_create(keys);
    struct load loads[] = {
        [PLAIN] = load_of_reads(&plain, cache_get, keys),
        [WITH_TTL] = load_of_reads(&with_ttl, cache_get, keys),
        [BUFFERING] = load_of_reads(&buffering, cache_get, keys),
        [LMDB] = load_of_reads(&lmdb, lmdb_get, keys),
        [FLOOR] = load_of_reads(&floor, floor_get, keys),
        [FLOOR_WITH_CLOCK] = load_of_reads(&floor, floor_get_with_clock, keys),
        [TWO_READERS] = load_of_reads(&plain, cache_get, keys),
    };
    loads[TWO_READERS].workers = 2;
    struct outcome got[CONTENDERS];
    load_compare(plan, loads, CONTENDERS, got);
    floor_remove(&floor);
    lmdb_remove(&lmdb);
    larder_close(writer);
    cache_stop(&buffering);
    cache_stop(&with_ttl);
    cache_stop(&plain);

    report((struct figure){UNIT_NANOSECONDS, got[PLAIN].latency_ns, "LMDB", got[LMDB].latency_ns,
                           GOAL_ADVANTAGE, 5},
           "%s keys", grouped(keys).text);
    report((struct figure){UNIT_NANOSECONDS, got[WITH_TTL].latency_ns, "LMDB", got[LMDB].latency_ns,
                           GOAL_ADVANTAGE, 5},
           "  with a TTL");
    report((struct figure){UNIT_NANOSECONDS, got[PLAIN].latency_ns, "the floor",
                           got[FLOOR].latency_ns, GOAL_COST, 1.5},
           "  beside a bare table");
    report((struct figure){UNIT_NANOSECONDS, got[PLAIN].latency_ns, "the floor",
                           got[FLOOR_WITH_CLOCK].latency_ns, GOAL_COST, 1.25},
           "  beside one that reads the clock");
    report((struct figure){UNIT_NANOSECONDS, got[BUFFERING].latency_ns, "the floor",
                           got[FLOOR_WITH_CLOCK].latency_ns, GOAL_COST, 1.25},
           "    with a buffering worker");
    report((struct figure){UNIT_PER_SECOND, got[TWO_READERS].per_second, "one reader",
                           got[PLAIN].per_second, GOAL_ADVANTAGE, 1.8},
           "  two readers");
}

void group_get(const struct plan *plan)
{
    static const uint32_t sizes[] = {1000, 100000, 1000000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        compare_at(plan, sizes[i] / plan->shrink);
}
