/* What grows with the size of a full cache: 4G against 400M. */
#include <err.h>
#include <signal.h>

#include "groups/groups.h"
#include "harness/report.h"
#include "systems/cache.h"

#define SMALL (UINT64_C(400) << 20)
#define LARGE (UINT64_C(4) << 30)
#define BYTES_AN_ENTRY 160 /* a little less than one takes, so that the cache overflows */
#define SWEEPS 3

enum cost {
    EMPTY_START_NS,
    FULL_START_NS,
    SWEEP_NS,
    PRIVATE_BYTES,
    COSTS
};

/* Statistics wait for the sweep, and the invalidation makes that look at every entry. */
static double time_sweep(const struct server *server)
{
    double times[SWEEPS];
    larder *cache = server->connect(server);
    for (int i = 0; i < SWEEPS; i++) {
        larder_stats stats;
        int64_t began = now_ns();
        cache_check(cache, larder_invalidate(cache, (const char *[]){"unused"}, 1, NULL));
        cache_check(cache, larder_get_stats(cache, &stats));
        times[i] = (double)(now_ns() - began);
    }
    server->disconnect(cache);
    return median(times, SWEEPS);
}

static void measure(uint64_t memory, double costs[COSTS])
{
    int64_t began = now_ns();
    struct server cache = cache_start("cache", &(larder_config){memory, .disk = LARDER_DISK_OFF});
    costs[EMPTY_START_NS] = (double)(now_ns() - began);
    load_fill(&cache, cache_set_batched, (uint32_t)(memory / BYTES_AN_ENTRY));
    larder_stats before = cache_stats(&cache);
    if (before.evictions == 0)
        errx(1, "Larder: %s entries did not fill the cache", grouped(before.entries).text);
    costs[SWEEP_NS] = time_sweep(&cache);
    costs[PRIVATE_BYTES] = (double)private_memory(cache.pid);

    cache_end(&cache, SIGKILL);
    began = now_ns();
    cache_check(NULL, larder_primary_respawn(cache.state));
    costs[FULL_START_NS] = (double)(now_ns() - began);
    if (cache_stats(&cache).entries < before.entries - before.entries / 100)
        errx(1, "Larder: the full cache was not recovered");
    cache_stop(&cache);
}

void group_scale(const struct plan *plan)
{
    static const char *const names[] = {"start-up, empty", "start-up, recovering it all",
                                        "a sweep of every entry", "private memory"};
    uint64_t shrink = plan->quick ? 4 * (uint64_t)plan->shrink : 1;
    double small[COSTS];
    double large[COSTS];
    measure(SMALL / shrink, small);
    measure(LARGE / shrink, large);
    for (int i = 0; i < COSTS; i++)
        report((struct figure){i == PRIVATE_BYTES ? UNIT_BYTES : UNIT_NANOSECONDS, large[i], "400M",
                               small[i], GOAL_COST, (double)LARGE / SMALL},
               "4G: %s", names[i]);
}
