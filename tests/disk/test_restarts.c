/* What one primary hands to the next. */
#include <signal.h>
#include <unistd.h>

#include "disk/common.h"

DISK_SUITE(restarts);

static const struct series cold = {"cold", 100, 300};
static const struct series hot = {"hot", MEMORY_ENTRIES - 1, 300};
static const larder_incr_options once = {.idempotency_key = "id", .idempotency_key_len = 2};

static void store_everything(void)
{
    store(cold, TAGS("cold"), .user_flags = 7);
    store(hot, .ttl_ms = HOUR);
    assert_ok(larder_incr(cache, TEXT("n"), 41, &once, NULL));
    assert_ok(larder_record_tag_time(cache, LIST("recorded"), 1234));
}

static void assert_everything_is_back(void)
{
    int64_t number;
    larder_info info;
    larder_stats stats = stats_of(cache);
    cr_assert(stats.entries == hot.count + 1 && stats.disk_entries == cold.count);
    assert_number(count_in(hot, "memory"), hot.count);
    assert_number(count_in(cold, "disk"), cold.count);
    assert_ok(larder_inspect(cache, TEXT("cold-000000"), &info));
    cr_assert(info.user_flags == 7 && info.tag_count == 1 && info.stored_at_ms == time_wall());

    assert_ok(larder_tag_time(cache, LIST("recorded"), &number));
    assert_number(number, 1234);
    assert_ok(larder_incr(cache, TEXT("n"), 41, &once, &number));
    assert_number(number, 41);
    assert_ok(larder_incr(cache, TEXT("n"), 1, NULL, &number));
    assert_number(number, 42);
    assert_whole(hot);
    assert_whole(cold);
    assert_ok(larder_invalidate(cache, LIST("cold"), NULL));
    assert_gone(cold);
}

Test(restarts, a_stop_a_signal_or_a_crash_leaves_everything_in_its_tier)
{
    const int signals[] = {0, SIGTERM, SIGINT, SIGKILL};
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        serve();
        store_everything();
        if (signals[i] == 0)
            end(STOP);
        else
            process_signal(primary, signals[i]);
        cr_assert(file_exists("snapshot") && !file_exists("snapshot.tmp"));
        assert_sound();
        serve();
        assert_number(lines_with(logged, LARDER_LOG_WARNING, ""), 0);
        assert_everything_is_back();
        forget();
    }
}

Test(restarts, closing_a_standalone_cache_saves_it)
{
    const larder_options standalone = {
        .start = LARDER_START_THREAD, .config = &config, .timeout_ms = HOUR};
    cache = cache_open(&standalone);
    store_everything();
    larder_close(cache);
    cache = cache_open(&standalone);
    assert_everything_is_back();
    larder_close(cache);
    cache = NULL;
}

Test(restarts, a_start_reads_no_segment_beyond_its_preamble)
{
    serve();
    store_everything();
    end(STOP);
    struct image *image = image_take(sandbox_cache);
    const struct file *segment = image_file(image, "segment-");
    file_flip(segment->name, segment->size / 2, 1);

    /* Had the records been read, the damaged one would be gone by now. */
    serve();
    assert_number(stats_of(cache).disk_entries, cold.count);
    cr_assert_not(log_names(segment->name));
    assert_number(count_read(cold), cold.count - 1);
    image_free(image);
}

Test(restarts, time_spent_stopped_counts_against_ttls_with_or_without_a_reboot)
{
    const struct series brief = {"brief", 20, 10};
    const struct series lasting = {"lasting", 20, 10};
    for (int rebooted = 0; rebooted <= 1; rebooted++) {
        int64_t number;
        serve();
        store(lasting, .ttl_ms = 3 * HOUR);
        store(brief, .ttl_ms = HOUR);
        put(cache, "in memory", "v", .ttl_ms = 3 * HOUR);
        assert_ok(larder_incr(cache, TEXT("n"), 1, &once, NULL));
        end(STOP);
        (rebooted ? reboot : time_advance)(HOUR);
        serve();

        assert_gone(brief);
        assert_ok(larder_ttl(cache, TEXT("in memory"), &number));
        assert_number(number, 2 * HOUR);
        assert_ok(larder_ttl(cache, TEXT("lasting-000000"), &number));
        assert_number(number, 2 * HOUR);
        assert_ok(larder_incr(cache, TEXT("n"), 1, &once, &number));
        assert_number(number, 2);
        assert_whole(lasting);
        forget();
    }
}

Test(restarts, a_reboot_without_a_clean_stop_discards_the_disk_tier)
{
    serve();
    store_everything();
    snapshot();
    end(CRASH_AND_LOSE_REGION);
    reboot(SECOND);
    serve();
    assert_number(lines_with(logged, LARDER_LOG_WARNING, "starting empty"), 1);
    assert_gone(hot);
    assert_gone(cold);
    cr_assert_not(file_exists("segment-00000001"));
}

Test(restarts, smaller_limits_send_the_oldest_entries_to_disk_and_lose_none)
{
    const struct series older = {"older", 1500, KIB};
    const struct series newest = {"newest", 10, KIB};
    const struct series large = {"large", 1, 300 * KIB};
    for (enum ending ending = STOP; ending <= CRASH; ending++) {
        config.memory = 4 * MIB;
        config.max_entries = 0;
        config.disk = 8 * MIB;
        serve();
        store(large);
        store(older);
        store(newest);
        assert_number(stats_of(cache).disk_entries, 0);

        config.memory = 512 * KIB;
        restart(ending);
        larder_stats stats = stats_of(cache);
        cr_assert(stats.entries > 100 && stats.disk_entries > 1000);
        config.max_entries = newest.count;
        restart(ending);
        assert_number(stats_of(cache).entries, newest.count);
        assert_number(count_in(newest, "memory"), newest.count);
        assert_whole(older);
        assert_whole(large);
        forget();
    }
}

Test(restarts, fill_restart_and_overfill_three_times_over)
{
    struct series rounds[4];
    config.memory = 512 * KIB;
    config.max_entries = 0;
    config.disk = 16 * MIB;
    serve();
    for (unsigned round = 0; round < COUNT_OF(rounds); round++) {
        rounds[round] = (struct series){"key", 1500, 500 + 100 * round, round * 1000, round};
        store(rounds[round]);
        if (round > 0)
            rounds[round - 1].count = 1000;
        larder_stats before = stats_of(cache);
        cr_assert(before.evictions > 0 && before.disk_dropped + before.disk_evictions == 0);

        restart(STOP);
        larder_stats after = stats_of(cache);
        assert_number(after.entries + after.disk_entries, round * 1000 + 1500);
        assert_number(after.entries, before.entries);
        for (unsigned i = 0; i <= round; i++)
            assert_whole(rounds[i]);
        assert_sound();
    }
}

Test(restarts, a_discarding_stop_leaves_no_file_and_nothing_to_read)
{
    serve();
    store_everything();
    snapshot();
    check(series_read(cache, cold, 0));
    assert_ok(larder_stop(cache, LARDER_STOP_DISCARD));
    child_join(primary);
    assert_gone(cold);
    assert_gone(hot);
    cr_assert_eq(rmdir(sandbox_cache), 0);
}

static void serve_without_waiting(void)
{
    primary = child_fork();
    if (primary == 0) {
        require(larder_serve(sandbox_cache, &config) == LARDER_OK);
        child_exit();
    }
}

Test(restarts, a_worker_reads_both_tiers_throughout_and_never_the_old_state_afterwards)
{
    for (enum ending ending = STOP; ending < ENDINGS; ending++) {
        larder *fresh;
        serve();
        larder *worker = attach(NULL);
        put(cache, "on disk", "old");
        evict_to_files();
        put(cache, "in memory", "old");
        end(ending);
        cr_assert_str_eq(tiered_value_of(worker, "on disk"), "old");

        struct gate *restoring = gate_close("takeover.filled");
        serve_without_waiting();
        gate_await(restoring);
        assert_value(worker, "in memory", "old");
        cr_assert_str_eq(tiered_value_of(worker, "on disk"), "old");
        gate_open(restoring);

        eventually(larder_open(sandbox_cache, NULL, &fresh) == LARDER_OK);
        cache = fresh;
        put(cache, "in memory", "new");
        put(cache, "on disk", "new");
        cr_assert_str_neq(value_of(worker, "in memory"), "old");
        cr_assert_str_neq(tiered_value_of(worker, "on disk"), "old");
        evict_to_files();
        eventually(strcmp(tiered_value_of(worker, "on disk"), "new") == 0);
        larder_close(worker);
        forget();
    }
}

static struct {
    unsigned calls;
    uint64_t done;
    uint64_t total;
} progress;

static void note_progress(uint64_t done, uint64_t total, void *arg)
{
    check(arg == &progress && done >= progress.done && done <= total);
    progress.calls++;
    progress.done = done;
    progress.total = total;
}

Test(restarts, a_restore_reports_rising_progress_to_the_starter)
{
    const struct series many = {"many", 500, KIB};
    config.max_entries = 0;
    config.progress = note_progress;
    config.progress_arg = &progress;
    serve();
    assert_number(progress.calls, 0);
    store(many);
    restart(STOP);
    cr_assert(progress.calls > 2 && progress.done == progress.total);
}
