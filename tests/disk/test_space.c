/* The limit on the directory, and what goes first to keep it. */
#include <inttypes.h>

#include "disk/common.h"

DISK_SUITE(space);

static _Atomic uint64_t *peak;

/* A listing is not atomic, and may count a file that has gone beside the one that replaced it. */
static void measure(void)
{
    uint64_t size = directory_size();
    for (int again = 0; again < 2 && size > config.disk; again++)
        size = min_u64(size, directory_size());
    for (uint64_t seen = *peak; size > seen && !atomic_compare_exchange_weak(peak, &seen, size);)
        continue;
}

static void measure_after_each_write(const char *probe)
{
    if (strcmp(probe, "spill.written") == 0 || strcmp(probe, "snapshot.block-written") == 0)
        measure();
}

static void serve_measured(uint64_t memory, uint64_t disk)
{
    peak = shared_memory(sizeof *peak);
    probe_observer = measure_after_each_write;
    config.memory = memory;
    config.disk = disk;
    serve();
}

static void assert_limit_was_kept_and_approached(void)
{
    measure();
    check(*peak <= config.disk && *peak > config.disk / 2, "%" PRIu64 " bytes of %" PRIu64, *peak,
          config.disk);
}

/* ---- The dead go first ---------------------------------------------------------------------- */

enum death {
    OVERWRITTEN,
    DELETED,
    EXPIRED,
    INVALIDATED,
    DEATHS
};

static void kill_all(struct series victims, enum death death)
{
    evict_all();
    if (death == DELETED)
        series_delete(victims);
    else if (death == EXPIRED)
        time_advance(HOUR);
    else if (death == INVALIDATED)
        assert_ok(larder_invalidate(cache, LIST("victim"), NULL));
}

/* A survivor precedes each `run` of victims, so that a segment has to be compacted to be freed. */
static void churn(struct series most, unsigned victims_a_round, unsigned run)
{
    const unsigned rounds = 12;
    struct series survivors = {most.prefix, 0, most.len};
    for (enum death death = OVERWRITTEN; death < DEATHS; death++) {
        for (unsigned round = 0; round < rounds; round++) {
            struct series victims = {"victim", victims_a_round, most.len};
            victims.first = death == OVERWRITTEN ? 0 : (death * rounds + round) * victims.count;
            for (unsigned done = 0; done < victims.count; done += run) {
                if (survivors.count < most.count)
                    store(((struct series){most.prefix, 1, most.len, survivors.count++}));
                struct series some = {victims.prefix, run, victims.len, victims.first + done};
                store(some, .ttl_ms = HOUR, TAGS("victim"));
            }
            kill_all(victims, death);
        }
        larder_stats stats = stats_of(cache);
        check(stats.disk_evictions + stats.disk_dropped == 0,
              "death %d: %" PRIu64 " evicted, %" PRIu64 " dropped", death, stats.disk_evictions,
              stats.disk_dropped);
        assert_number(count_in(survivors, "disk"), survivors.count);
    }
    assert_limit_was_kept_and_approached();
    assert_whole(survivors);
}

Test(space, dead_tiny_records_are_reclaimed_before_any_live_one)
{
    serve_measured(MIB, 512 * KIB);
    churn((struct series){"survivor", 1000, 8}, 700, 50);
}

Test(space, dead_1_mib_records_are_reclaimed_before_any_live_one)
{
    config.max_entries = 2;
    serve_measured(8 * MIB, 20 * MIB);
    churn((struct series){"survivor", 4, MIB}, 2, 2);
}

/* ---- Then the oldest ------------------------------------------------------------------------ */

static void assert_the_newest_remain(struct series all, unsigned at_least)
{
    unsigned present = count_present(all);
    check(present >= at_least && present < all.count, "%u of %u", present, all.count);
    struct series newest = {all.prefix, present, all.len, all.count - present};
    assert_number(count_present(newest), present);
}

static void overfill(struct series all, unsigned at_least)
{
    const unsigned steps = 6;
    for (unsigned step = 0; step < steps; step++) {
        store(((struct series){all.prefix, all.count / steps, all.len, all.count / steps * step}));
        if (step == 1)
            snapshot();
        if (step == 2 || step == 3)
            restart(step == 2 ? STOP : CRASH);
    }
    larder_stats stats = stats_of(cache);
    cr_assert(stats.disk_evictions > 0 && stats.disk_dropped == 0);
    cr_assert_leq(stats.disk_bytes, config.disk);
    restart(STOP);
    assert_the_newest_remain(all, at_least);
    cr_assert_geq(count_read(all), at_least / 2);
    assert_limit_was_kept_and_approached();
}

Test(space, overfilled_with_tiny_values_it_keeps_its_limit_and_the_newest)
{
    skip_when_buffering();
    serve_measured(MIB, 512 * KIB);
    overfill((struct series){"key", 30000, 8}, 2000);
}

Test(space, overfilled_with_1_mib_values_it_keeps_its_limit_and_the_newest)
{
    config.max_entries = 2;
    serve_measured(8 * MIB, 16 * MIB);
    overfill((struct series){"key", 60, MIB}, 8);
}

Test(space, a_snapshot_of_more_memory_than_there_is_disk_keeps_the_limit_and_the_newest)
{
    skip_when_buffering();
    const struct series all = {"key", 2000, KIB};
    config.max_entries = 0;
    serve_measured(4 * MIB, MIB);
    store(all);
    end(STOP);
    assert_number(lines_with(logged, LARDER_LOG_WARNING, "left out"), 1);
    assert_limit_was_kept_and_approached();
    serve();
    assert_the_newest_remain(all, 500);
}

Test(space, a_lower_limit_holds_from_the_moment_the_next_primary_is_ready)
{
    skip_when_buffering();
    const struct series all = {"key", 1500, KIB};
    serve();
    store(all);
    snapshot();
    cr_assert_gt(directory_size(), MIB);
    config.disk = 512 * KIB;
    restart(STOP);
    cr_assert_leq(directory_size(), config.disk);
    restart(STOP);
    assert_the_newest_remain(all, 200);
}

Test(space, the_memory_that_the_tier_takes_grows_with_the_disk_and_is_stated)
{
    uint64_t before = 0;
    for (config.disk = MIB; config.disk <= 256 * MIB; config.disk *= 16) {
        serve();
        larder_stats stats = stats_of(cache);
        cr_assert(stats.disk_limit == config.disk && stats.memory_limit == config.memory);
        cr_assert_gt(stats.disk_memory, before);
        before = stats.disk_memory;
        assert_number(lines_with(logged, LARDER_LOG_INFO, text_of(" %" PRIu64 " ", before)), 1);
        forget();
    }
}
