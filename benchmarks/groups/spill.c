/* Waiting sets into a full memory, with evictions going to disk and with the disk off. */
#include <err.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"

#define QUICK_MEMORY (UINT64_C(4) << 20)
#define QUICK_DISK (UINT64_C(8) << 20)

/* So many that a key is hardly ever drawn twice. */
#define KEYS UINT32_MAX

/* Until the memory overflows, or the disk too. */
static void overfill(const struct server *server, bool disk_too)
{
    larder *cache = server->connect(server);
    uint64_t seed = UINT64_MAX; /* not one that a load draws from */
    larder_stats stats;
    do {
        for (int i = 0; i < 16; i++) {
            struct key keys[MAX_BURST];
            keys_draw(keys, MAX_BURST, KEYS, &seed);
            cache_set_batched(cache, keys, MAX_BURST);
        }
        cache_check(cache, larder_get_stats(cache, &stats));
        if (stats.disk_dropped > KEYS / 1024)
            errx(1, "Larder: evictions do not reach the disk");
    } while ((disk_too ? stats.disk_evictions : stats.evictions) == 0);
    server->disconnect(cache);
    await_idle(server->pid);
}

static void compare(const struct plan *plan, unsigned workers, bool disk_is_full)
{
    larder_config config = {0};
    if (plan->quick)
        config = (larder_config){.memory = QUICK_MEMORY, .disk = QUICK_DISK};
    struct server on = cache_start("on", &config);
    config.disk = LARDER_DISK_OFF;
    struct server off = cache_start("off", &config);
    overfill(&on, disk_is_full);
    overfill(&off, false);

    struct load loads[] = {
        {&on, cache_set, workers, KEYS, .warm_up = BATCH, .burst = BATCH, .settles = true},
        {&off, cache_set, workers, KEYS, .warm_up = BATCH, .burst = BATCH},
    };
    struct outcome got[COUNT_OF(loads)];
    larder_stats before = cache_stats(&on);
    load_compare(plan, loads, COUNT_OF(loads), got);
    larder_stats after = cache_stats(&on);
    cache_stop(&off);
    cache_stop(&on);

    uint64_t writes = after.writes - before.writes;
    uint64_t evictions = after.evictions - before.evictions;
    if (!plan->quick && evictions < writes / 10 * 9)
        errx(1, "Larder: %s sets evicted only %s", grouped(writes).text, grouped(evictions).text);
    report((struct figure){UNIT_PER_SECOND, got[0].per_second, "disk off", got[1].per_second,
                           GOAL_ADVANTAGE, 0.7},
           "%s, disk %s", workers == 1 ? "one worker" : "four workers",
           disk_is_full ? "full" : "with room");
    report((struct figure){UNIT_NANOSECONDS, got[0].cpu_ns, "disk off", got[1].cpu_ns},
           "  CPU time per write");
    report((struct figure){UNIT_COUNT, (double)(after.disk_dropped - before.disk_dropped)},
           "  disk_dropped, of %s", grouped(evictions).text);
}

void group_spill(const struct plan *plan)
{
    compare(plan, 1, false);
    compare(plan, 4, false);
    compare(plan, 1, true);
    compare(plan, 4, true);
}
