/* Live entries stay while the disk is healthy and has room, and are counted when they cannot. */
#include <stdio.h>
#include <unistd.h>

#include "disk/common.h"

DISK_SUITE(retention);

static const struct series kept = {"kept/", 3000, 300};
static const struct series tagged = {"tagged/", 200, 300};
static const struct series flushed = {"flushed/", 200, 300};

static void invalidate_many(const char *prefix, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        const char *tag = text_of("%s%u", prefix, i);
        larder_write write = {LARDER_OP_INVALIDATE, .tags = &tag, .tag_count = 1};
        assert_ok(larder_submit(cache, &write, 1, 0, NULL));
    }
    assert_ok(larder_sync(cache, NULL));
}

static void serve_with_entries_on_disk(uint64_t memory)
{
    config.memory = memory;
    config.disk = 16 * MIB;
    serve();
    store(kept, TAGS("kept"));
    store(tagged, TAGS("doomed"));
    store(flushed);
    evict_all();
}

static void kill_some(void)
{
    assert_ok(larder_invalidate(cache, LIST("doomed"), NULL));
    assert_ok(larder_flush_prefix(cache, TEXT("flushed/")));
}

static void assert_only_those_died(void)
{
    assert_number(count_present(kept), kept.count);
    assert_gone(tagged);
    assert_gone(flushed);
    assert_number(stats_of(cache).disk_dropped + stats_of(cache).disk_evictions, 0);
}

Test(retention, tags_invalidated_twice_around_a_flush_kill_nothing_else)
{
    serve_with_entries_on_disk(MIB);
    invalidate_many("user:", 180);
    kill_some();
    invalidate_many("user:", 180);
    invalidate_many("order:", 20000);
    assert_only_those_died();
    cr_assert_gt(stats_of(cache).tag_records_dropped, 19000);
}

static void restart_into_less_memory(enum ending ending, unsigned tags)
{
    serve_with_entries_on_disk(64 * MIB);
    assert_ok(larder_snapshot(cache));
    /* So that the stamps reach the next primary before any sweep has used them. */
    faults->sweeps_wait = true;
    kill_some();
    invalidate_many("user:", tags);
    /* So many have filled the journal. */
    if (tags > 1000)
        snapshot();
    end(ending);
    faults->sweeps_wait = false;
    config.memory = 512 * KIB;
    config.eviction = LARDER_EVICT_S3FIFO;
    serve();
    assert_only_those_died();
    forget();
}

Test(retention, stamps_that_do_not_fit_after_a_restart_kill_their_own_and_nothing_else)
{
    for (enum ending ending = 0; ending < ENDINGS; ending++) {
        restart_into_less_memory(ending, 1000);
        restart_into_less_memory(ending, 14000);
    }
}

Test(retention, stamps_that_have_left_memory_still_kill_after_a_restart)
{
    for (enum ending ending = 0; ending < ENDINGS; ending++) {
        serve_with_entries_on_disk(MIB);
        faults->sweeps_wait = true;
        kill_some();
        invalidate_many("user:", 1000);
        assert_ok(larder_snapshot(cache));
        restart(ending);
        faults->sweeps_wait = false;
        assert_only_those_died();
        forget();
    }
}

Test(retention, large_sets_into_a_cache_that_was_all_read_wait_for_the_disk)
{
    const struct series small = {"small", 12000, 2000};
    const struct series large = {"large", 30, 100000};
    config.memory = 24 * MIB;
    config.disk = 40 * MIB;
    config.max_value = 128 * KIB;
    config.max_entries = 0;
    serve();
    store(small);
    for (unsigned i = 0; i < small.count; i++)
        if (strcmp(tier_of(cache, series_key(small, i)), "memory") == 0)
            series_read(cache, small, i);
    store(large);
    assert_number(count_present(small) + count_present(large), small.count + large.count);
    assert_number(stats_of(cache).entries_lost, 0);
}

static void pass_an_hour_at_each_write(const char *probe)
{
    if (strcmp(probe, "spill.written") == 0)
        time_advance(HOUR);
}

Test(retention, a_large_entry_that_expires_while_a_restore_waits_for_the_disk_holds_up_no_other)
{
    const struct series large = {"large", 100, 100000};
    config.memory = 32 * MIB;
    config.disk = 16 * MIB;
    config.max_entries = 0;
    serve();
    store(large, .ttl_ms = HOUR / 2);
    store(kept);
    end(CRASH);
    probe_observer = pass_an_hour_at_each_write;
    config.memory = MIB;
    serve();
    assert_gone(large);
    assert_whole(kept);
}

/* Overwriting leaves the segments mostly dead, and each with something live in it. */
static void fill_the_disk_with_garbage(struct series live)
{
    for (unsigned i = 0; i < live.count; i += 10) {
        store(((struct series){live.prefix, 10, live.len, i}));
        store(((struct series){"garbage", 100, 1000, .edition = i}));
    }
    series_delete((struct series){"garbage", 100, 1000});
}

Test(retention, a_stop_compacts_to_make_room_for_its_snapshot)
{
    const struct series live = {"live", 500, 1000};
    const struct series hot = {"hot", 600, 1000};
    config.disk = 3 * MIB;
    serve();
    fill_the_disk_with_garbage(live);
    config.max_entries = 0;
    restart(CRASH);
    store(hot);
    restart(STOP);
    assert_number(count_present(live) + count_present(hot), live.count + hot.count);
}

Test(retention, a_smaller_disk_that_has_room_for_the_live_entries_keeps_them)
{
    const struct series live = {"live", 500, 1000};
    for (enum ending ending = STOP; ending <= CRASH; ending++) {
        config.disk = 16 * MIB;
        serve();
        fill_the_disk_with_garbage(live);
        config.disk = MIB;
        restart(ending);
        assert_number(count_present(live), live.count);
        cr_assert_leq(directory_size(), MIB + 4 * KIB);
        forget();
    }
}

/* ---- Counting ------------------------------------------------------------------------------- */

static void assert_losses_counted(struct series series)
{
    unsigned lost = series.count - count_present(series);
    cr_assert_gt(lost, 0);
    assert_number(stats_of(cache).entries_lost, lost);
}

Test(retention, what_a_restart_with_the_disk_off_cannot_keep_is_counted)
{
    const struct series series = {"key", 100, 100};
    for (enum ending ending = STOP; ending <= CRASH; ending++) {
        config.disk = 2 * MIB;
        config.max_entries = MEMORY_ENTRIES;
        serve();
        store(series);
        config.disk = LARDER_DISK_OFF;
        config.max_entries = 5;
        restart(ending);
        assert_losses_counted(series);
        forget();
    }
}

Test(retention, what_a_snapshot_leaves_out_is_counted_by_the_next_primary)
{
    const struct series series = {"key", 600, 1000};
    config.max_entries = 0;
    config.disk = 256 * KIB;
    serve();
    store(series);
    assert_number(stats_of(cache).entries_lost, 0);
    restart(STOP);
    assert_losses_counted(series);
}

Test(retention, entries_that_may_not_reach_the_disk_are_counted_as_they_go)
{
    const struct series series = {"key", MEMORY_ENTRIES + 4, 100};
    serve();
    store(series, .flags = LARDER_NO_DISK);
    assert_losses_counted(series);
    restart(STOP);
    assert_number(stats_of(cache).entries_lost, MEMORY_ENTRIES);
}

Test(retention, what_damage_costs_is_counted)
{
    const struct series series = {"key", 500, 1000};
    const char *const victims[] = {"segment-00000002", "snapshot"};
    for (size_t i = 0; i < COUNT_OF(victims); i++) {
        config.max_entries = 200;
        serve();
        store(series);
        end(STOP);
        check(truncate(file_path(victims[i]), 10 * KIB) == 0);
        serve();
        assert_losses_counted(series);
        forget();
    }
}

Test(retention, what_a_storm_on_a_stalled_disk_costs_is_counted)
{
    serve_with_entries_on_disk(MIB);
    assert_ok(larder_snapshot(cache));
    struct gate *gate = gate_close("compaction.reading");
    kill_some();
    gate_await(gate);
    invalidate_many("user:", 15000);
    gate_open(gate);

    assert_gone(tagged);
    assert_gone(flushed);
    unsigned lost = kept.count - count_present(kept);
    cr_assert_gt(lost, 0);
    cr_assert_geq(stats_of(cache).disk_dropped, lost);
    eventually(lines_with(logged, LARDER_LOG_WARNING, "stalled") == 1);
}

Test(retention, a_file_that_takes_one_of_our_names_while_the_primary_runs_is_left_alone)
{
    const char *const names[] = {"snapshot", "journal", "snapshot.tmp", "segment-00000001"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        struct file foreign = {.bytes = (uint8_t *)"someone's notes\n", .size = 16};
        snprintf(foreign.name, sizeof foreign.name, "%s", names[i]);
        serve();
        store(((struct series){"key", 200, 1000}));
        evict_to_files();
        unlink(file_path(names[i]));
        file_put(&foreign);
        assert_ok(larder_flush(cache));
        stats_of(cache);
        larder_snapshot(cache);
        larder_stop(cache, 0);

        struct image *image = image_take(sandbox_cache);
        bool is_intact = false;
        for (const struct file *file = image->files; file < image->files + image->count; file++)
            is_intact |= strcmp(file->name, names[i]) == 0 && file->size == foreign.size &&
                         file_holds(file, foreign.bytes, foreign.size);
        check(is_intact, "%s", names[i]);
        image_free(image);
        sandbox_remove_tree(sandbox_cache);
    }
}
