/* What memory can hold of stamps, idempotency keys and sessions may be many times the disk. */
#include "disk/common.h"

DISK_SUITE(quotas);

#define STORM 15000

static const struct series kept = {"kept/", 60, 300};
static const struct series tagged = {"tagged/", 20, 300};
static const struct series flushed = {"flushed/", 20, 300};
static const struct series hot = {"hot/", MEMORY_ENTRIES / 2, 300};
static const struct series hot_tagged = {"hot-tagged/", MEMORY_ENTRIES / 4, 300};

static void serve_on_the_least_disk(uint64_t memory)
{
    config.memory = memory;
    config.disk = 256 * KIB;
    serve();
    store(tagged, TAGS("doomed"));
    store(flushed);
    store(kept, TAGS("kept"));
    evict_to_files();
    store(hot, TAGS("kept"));
    store(hot_tagged, TAGS("doomed"));
}

/* The stamps that matter are the oldest, and no sweep has used them. */
static void raise_a_storm(void)
{
    faults->sweeps_wait = true;
    assert_ok(larder_invalidate(cache, LIST("doomed"), NULL));
    assert_ok(larder_flush_prefix(cache, TEXT("flushed/")));
    for (unsigned i = 0; i < STORM; i++) {
        const char *tag = text_of("user:%u", i);
        larder_write write = {LARDER_OP_INVALIDATE, .tags = &tag, .tag_count = 1};
        assert_ok(larder_submit(cache, &write, 1, 0, NULL));
    }
    assert_ok(larder_sync(cache, NULL));
}

static int64_t time_of(const char *tag)
{
    int64_t wall_ms;
    assert_ok(larder_tag_time(cache, &tag, 1, &wall_ms));
    return wall_ms;
}

static void assert_only_the_dead_are_gone(void)
{
    assert_number(count_present(kept) + count_present(hot), kept.count + hot.count);
    assert_number(count_present(tagged) + count_present(flushed) + count_present(hot_tagged), 0);
    assert_number(stats_of(cache).entries_lost, 0);
    cr_assert_leq(directory_size(), config.disk);
}

Test(quotas, stamps_crowd_out_neither_the_snapshot_nor_the_disk_tier)
{
    /* The second drops stamps, so that it has watermarks to save. */
    const uint64_t memories[] = {64 * MIB, 16 * MIB};
    for (size_t i = 0; i < COUNT_OF(memories); i++) {
        for (enum ending ending = 0; ending < ENDINGS; ending++) {
            serve_on_the_least_disk(memories[i]);
            raise_a_storm();
            if (ending == CRASH_AND_LOSE_REGION)
                snapshot();
            restart(ending);
            assert_only_the_dead_are_gone();
            restart(STOP);
            assert_only_the_dead_are_gone();
            forget();
        }
    }
}

Test(quotas, a_tag_time_that_is_left_out_is_never_too_early_and_the_newest_are_exact)
{
    serve_on_the_least_disk(64 * MIB);
    raise_a_storm();
    assert_ok(larder_record_tag_time(cache, LIST("newest"), time_wall() + HOUR));
    restart(STOP);
    assert_number(time_of("newest"), time_wall() + HOUR);
    assert_number(time_of("doomed"), time_wall());
    for (unsigned i = 0; i < STORM; i++)
        assert_number(time_of(text_of("user:%u", i)), time_wall());
}

Test(quotas, a_final_snapshot_with_room_for_every_stamp_leaves_none_out)
{
    config.memory = 64 * MIB;
    serve();
    raise_a_storm();
    restart(STOP);
    assert_number(stats_of(cache).tag_records, STORM + 1);
    assert_number(time_of("untouched"), 0);
}

static int64_t count_once(unsigned id)
{
    const char *key = text_of("request-%u", id);
    larder_incr_options once = {.idempotency_key = key, .idempotency_key_len = strlen(key)};
    int64_t count;
    assert_ok(larder_incr(cache, TEXT("n"), 1, &once, &count));
    return count;
}

Test(quotas, the_oldest_idempotency_keys_give_way_and_the_log_says_so)
{
    const unsigned requests = 5000;
    serve_on_the_least_disk(64 * MIB);
    for (unsigned id = 1; id <= requests; id++)
        count_once(id);
    end(STOP);
    cr_assert_gt(lines_with(logged, LARDER_LOG_WARNING, "idempotency keys were left out"), 0);
    serve();
    assert_whole(hot);
    for (unsigned id = requests - 1000; id <= requests; id++)
        assert_number(count_once(id), id);
}

Test(quotas, sessions_do_not_crowd_the_snapshot_out)
{
    config.max_workers = 5000;
    serve_on_the_least_disk(64 * MIB);
    for (unsigned i = 0; i < config.max_workers; i++) {
        larder *worker = attach(NULL);
        put(worker, "k", "v");
        larder_close(worker);
    }
    restart(STOP);
    assert_whole(hot);
    assert_whole(kept);
}

Test(quotas, entries_that_do_not_fit_beside_the_stamps_are_counted)
{
    const struct series many = {"many/", 600, 1000};
    config.max_entries = 0;
    config.memory = 64 * MIB;
    config.disk = 256 * KIB;
    serve();
    store(many);
    raise_a_storm();
    restart(STOP);
    cr_assert_gt(count_present(many), 100);
    assert_number(stats_of(cache).entries_lost, many.count - count_present(many));
}
