/* What grows with the size of a full cache: 4G against 400M. */
#include <err.h>
#include <signal.h>
#include <unistd.h>

#include "groups/groups.h"
#include "harness/process.h"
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

/* What recovery asks of the machine, without Larder: a second region's pages, beside the first's.
 */
static double time_touching(uint64_t memory)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    volatile char *regions[2];
    int64_t began = 0;
    for (size_t i = 0; i < COUNT_OF(regions); i++) {
        began = now_ns();
        regions[i] = shared_alloc(memory);
        for (uint64_t at = 0; at < memory; at += page)
            regions[i][at] = 1;
    }
    int64_t took = now_ns() - began;
    for (size_t i = 0; i < COUNT_OF(regions); i++)
        shared_free((void *)regions[i], memory);
    return (double)took;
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

    double touching_small = time_touching(SMALL / shrink);
    report((struct figure){UNIT_NANOSECONDS, time_touching(LARGE / shrink), "400M", touching_small,
                           GOAL_NONE_AS_COST},
           "4G: no cache, touching each page");
}
