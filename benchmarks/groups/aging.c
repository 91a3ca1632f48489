/* Costs after a long or an unlucky history, beside the same in a cache that has had none. */
#include <err.h>
#include <stdio.h>

#include <larder/nowait.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"

#define MIB (UINT64_C(1) << 20)
#define LAPS 12
#define MISSES 500000
#define SETS 8192
#define FLUSHED_KEYS 100000
#define PREFIX_LENGTHS 90
#define STORM 150000
#define STORM_ENTRIES 300000

/* ---- An index through which many keys have passed ------------------------------------------- */

/* So small that the index fills before the arena. */
static void store_small(larder *cache, uint32_t *next, uint32_t count)
{
    struct key keys[BATCH];
    larder_item items[BATCH];
    for (uint32_t done = 0; done < count; done += BATCH) {
        for (size_t i = 0; i < BATCH; i++) {
            keys[i] = key_of((*next)++);
            items[i] = (larder_item){keys[i].bytes, KEY_SIZE, keys[i].bytes, KEY_DIGITS};
        }
        cache_check(cache, larder_set_many(cache, items, BATCH));
    }
}

struct costs {
    double miss[MAX_ROUNDS];
    double set[MAX_ROUNDS];
};

static void measure(const struct plan *plan, const struct server *server, larder *cache,
                    bool is_tiered, uint32_t *next, struct costs *costs, unsigned round)
{
    uint64_t misses = MISSES / plan->shrink;
    char value[KEY_DIGITS];
    await_idle(server->pid);
    /* The first pass takes the page faults. */
    for (int pass = 0; pass < 2; pass++) {
        int64_t start = cpu_ns(0);
        for (uint64_t key[2] = {0, (uint64_t)pass}; key[0] < misses; key[0]++) {
            if ((is_tiered ? larder_get_tiered : larder_get)(cache, key, sizeof key, value,
                                                             sizeof value, NULL) != LARDER_MISS)
                errx(1, "Larder: a key that was never stored did not miss");
        }
        costs->miss[round] = (double)(cpu_ns(0) - start) / (double)misses;
    }
    int64_t start = cpu_ns(server->pid);
    store_small(cache, next, SETS);
    costs->set[round] = (double)(cpu_ns(server->pid) - start) / SETS;
}

static void compare_ages(const struct plan *plan, larder_config config, const char *index)
{
    bool is_tiered = config.disk != LARDER_DISK_OFF;
    struct costs young;
    struct costs old;
    config.poll_us = LARDER_NO_POLLING;
    for (unsigned round = 0; round < plan->rounds; round++) {
        struct server server = cache_start("cache", &config);
        larder *cache = server.connect(&server);
        uint32_t next = 0;
        while (cache_stats(&server).entries_lost == 0)
            store_small(cache, &next, 16 * BATCH);
        uint32_t lap = next;
        measure(plan, &server, cache, is_tiered, &next, &young, round);
        store_small(cache, &next, LAPS * lap / plan->shrink);
        measure(plan, &server, cache, is_tiered, &next, &old, round);
        server.disconnect(cache);
        cache_stop(&server);
    }
    report((struct figure){UNIT_NANOSECONDS, median(old.miss, plan->rounds), "just full",
                           median(young.miss, plan->rounds), GOAL_COST, 1.5},
           "a miss, %s", index);
    report((struct figure){UNIT_NANOSECONDS, median(old.set, plan->rounds), "just full",
                           median(young.set, plan->rounds), GOAL_COST, 1.5},
           "  a set, in the primary");
}

/* ---- Flushes of many lengths ---------------------------------------------------------------- */

static const char unused_prefix[PREFIX_LENGTHS] = "no key begins so";

static void flush_now_and_then(const struct load *load, void *client)
{
    static size_t turn;
    (void)load;
    cache_check(client, larder_flush_prefix(client, unused_prefix, 1 + turn++ % KEY_SIZE));
    sleep_until(now_ns() + 100 * MILLISECOND);
}

static void compare_flushes(const struct plan *plan)
{
    uint32_t keys = FLUSHED_KEYS / plan->shrink;
    struct server calm = cache_start_filled("calm", cache_set_batched, keys);
    struct server flushed = cache_start_filled("flushed", cache_set_batched, keys);
    larder *cache = flushed.connect(&flushed);
    for (size_t len = 1; len <= PREFIX_LENGTHS; len++)
        cache_check(cache, larder_flush_prefix(cache, unused_prefix, len));
    flushed.disconnect(cache);

    struct load loads[] = {load_of_reads(&flushed, cache_get, keys),
                           load_of_reads(&calm, cache_get, keys)};
    struct outcome outcomes[COUNT_OF(loads)];
    loads[0].disturbance = flush_now_and_then;
    load_compare(plan, loads, COUNT_OF(loads), outcomes);
    cache_stop(&calm);
    cache_stop(&flushed);
    report((struct figure){UNIT_NANOSECONDS, outcomes[0].latency_ns, "no flush",
                           outcomes[1].latency_ns, GOAL_COST, 1.5},
           "a hit, under prefix flushes");
}

/* ---- A storm of invalidations --------------------------------------------------------------- */

static double time_storm(const struct plan *plan, uint64_t disk)
{
    static uint64_t value[125];
    uint64_t seed = 1;
    for (size_t i = 0; i < COUNT_OF(value); i++)
        value[i] = (uint64_t)(random_share(&seed) * 0x1p63);
    char text[32];
    const char *tag = text;
    struct server server = cache_start("cache", &(larder_config){.disk = disk});
    larder *cache = server.connect(&server);
    for (uint32_t i = 0; i < STORM_ENTRIES / plan->shrink; i++) {
        struct key key = key_of(i);
        snprintf(text, sizeof text, "tag:%u", i);
        larder_write write = {LARDER_OP_SET, key.bytes,
                              KEY_SIZE,      value,
                              sizeof value,  &(larder_set_options){.tags = &tag, .tag_count = 1}};
        cache_check(cache, larder_submit(cache, &write, 1, 0, NULL));
    }
    cache_check(cache, larder_sync(cache, NULL));
    await_idle(server.pid);

    uint32_t storm = STORM / plan->shrink;
    int64_t start = now_ns();
    for (uint32_t i = 0; i < storm; i++) {
        snprintf(text, sizeof text, "tag:%u", 2 * i);
        cache_check(cache, larder_invalidate(cache, &tag, 1, NULL));
    }
    int64_t elapsed = now_ns() - start;
    if (disk != LARDER_DISK_OFF &&
        cache_count(cache, STORM_ENTRIES / plan->shrink) != STORM_ENTRIES / plan->shrink - storm)
        errx(1, "Larder: the storm did not leave just the entries that it should");
    server.disconnect(cache);
    cache_stop(&server);
    return (double)elapsed / storm;
}

static void compare_storms(const struct plan *plan)
{
    double on[MAX_ROUNDS];
    double off[MAX_ROUNDS];
    for (unsigned round = 0; round < plan->rounds; round++) {
        on[round] = time_storm(plan, 0);
        off[round] = time_storm(plan, LARDER_DISK_OFF);
    }
    report((struct figure){UNIT_NANOSECONDS, median(on, plan->rounds), "disk off",
                           median(off, plan->rounds), GOAL_COST, 3},
           "one of %s invalidations", grouped(STORM / plan->shrink).text);
}

void group_aging(const struct plan *plan)
{
    compare_ages(plan, (larder_config){.memory = 8 * MIB, .disk = LARDER_DISK_OFF},
                 "8M of small entries");
    compare_ages(plan, (larder_config){.memory = MIB, .disk = 16 * MIB}, "a full disk index");
    compare_flushes(plan);
    compare_storms(plan);
}
