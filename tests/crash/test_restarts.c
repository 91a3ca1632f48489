/* The model over both tiers, across every way that one primary can follow another. */
#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/probe.h"
#include "base/util.h"
#include "support/model.h"

SANDBOX_SUITE(restarts);

static struct model model;
static larder_config config = {.memory = 256 * KIB, .disk = 2 * MIB, .max_workers = 8};
static pid_t primary;
static unsigned storm;

static void remove_region(void)
{
    glob_t found;
    check(glob(sandbox_path("larder-*"), 0, NULL, &found) == 0 && found.gl_pathc == 1);
    check(unlink(found.gl_pathv[0]) == 0);
    globfree(&found);
}

static larder_stats run(uint64_t seed, void (*end_primary)(int round))
{
    time_freeze();
    config.tmpfs = sandbox_root;
    primary = primary_start(&config);
    larder *cache = cache_open(&(larder_options){.timeout_ms = 60000});
    model_open(&model, cache, seed);
    model.storm = storm;

    larder_stats stats;
    uint64_t on_disk = 0;
    bool lost_region = false;
    for (int round = 0; round < 12; round++) {
        for (int i = 0; i < 1000; i++)
            model_step(&model);
        stats = stats_of(cache);
        /* Without the region, a snapshot that was being given up is counted as lost. */
        check(stats.entries_lost == 0 || lost_region, "round %d", round);
        on_disk += stats.disk_entries;
        end_primary(round);
        lost_region = model.may_lose;
        time_advance(100);
        primary = primary_start(&config);
        /* A read gives a new primary only so long to answer. */
        stats_of(cache);
        model_compare(&model);
        model.may_lose = false;
        assert_agrees(&model);
        assert_ok(larder_check(sandbox_cache, NULL, NULL));
    }
    model_close(&model);
    larder_close(cache);
    cr_assert_gt(on_disk, 0);
    return stats;
}

static void stop(int round)
{
    process_signal(primary, round % 2 == 0 ? SIGTERM : SIGINT);
    assert_ok(larder_check(sandbox_cache, NULL, NULL));
}

Test(restarts, both_tiers_agree_with_a_map_across_clean_stops)
{
    cr_assert_gt(run(1, stop).promotions, 0);
}

static bool nothing_is_cached(const char *name)
{
    return strcmp(name, "load.not-cached") == 0;
}

Test(restarts, the_same_when_every_record_has_to_be_read_by_a_thread)
{
    probe_hook = nothing_is_cached;
    run(2, stop);
}

static void resize(int round)
{
    config.memory = round % 3 == 0 ? 512 * KIB : 256 * KIB;
    config.max_entries = round % 4 == 1 ? 20 : 0;
    config.eviction = round % 4 < 2 ? LARDER_EVICT_S3FIFO : LARDER_EVICT_LRU;
    config.disk = round % 5 == 2 ? 8 * MIB : 2 * MIB;
    process_signal(primary, round % 2 == 0 ? SIGTERM : SIGKILL);
}

Test(restarts, the_same_when_the_limits_change_each_time)
{
    run(3, resize);
}

static void resize_at_random(int round)
{
    (void)round;
    static const uint64_t memories[] = {256 * KIB, 320 * KIB, MIB, 8 * MIB};
    static const uint64_t disks[] = {1536 * KIB, 2 * MIB, 6 * MIB, 64 * MIB};
    config.memory = memories[random_below(&model.random, COUNT_OF(memories))];
    config.disk = disks[random_below(&model.random, COUNT_OF(disks))];
    config.max_entries = random_below(&model.random, 3) == 0 ? 20 : 0;
    config.eviction = (larder_eviction)random_below(&model.random, 2);
    process_signal(primary, random_below(&model.random, 2) == 0 ? SIGTERM : SIGKILL);
}

Test(restarts, the_same_under_storms_of_invalidations_while_the_limits_change)
{
    const char *seed = getenv("LARDER_MODEL_SEED");
    storm = 4000;
    run(seed != NULL ? strtoull(seed, NULL, 10) : 7, resize_at_random);
}

static void crash(int round)
{
    (void)round;
    process_signal(primary, SIGKILL);
}

Test(restarts, the_same_across_crashes)
{
    run(4, crash);
}

static void crash_and_lose_the_region(int round)
{
    /* Changes follow the snapshot, so that it is the journal which keeps them dead. */
    if (round % 2 == 0) {
        assert_ok(larder_snapshot(model.handles[0]));
        for (int i = 0; i < 200; i++)
            model_step(&model);
    }
    crash(round);
    remove_region();
    model.may_lose = true;
}

Test(restarts, nothing_is_wrong_or_revived_when_a_crash_loses_the_region)
{
    storm = 300;
    run(5, crash_and_lose_the_region);
}

static void snapshot_and_lose_the_region(int round)
{
    assert_ok(larder_snapshot(model.handles[0]));
    crash(round);
    remove_region();
}

Test(restarts, nothing_is_lost_with_the_region_right_after_a_snapshot)
{
    run(6, snapshot_and_lose_the_region);
}
