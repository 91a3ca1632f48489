/* Invalidation, its counts and its times. */
#include <signal.h>

#include "api/common.h"

SERVED_SUITE(tags);

static uint64_t kill_counted(const char *const *tags, size_t count)
{
    uint64_t killed = UINT64_MAX;
    assert_ok(larder_invalidate(cache, tags, count, &killed));
    return killed;
}

static int64_t time_of(const char *const *tags, size_t count)
{
    int64_t time_ms = -1;
    assert_ok(larder_tag_time(cache, tags, count, &time_ms));
    return time_ms;
}

Test(tags, invalidating_kills_the_entries_that_have_the_tag_and_no_others)
{
    larder *other = attach((larder_options){0});
    put(cache, "apple", "v", TAGS("red", "fruit"));
    put(cache, "brick", "v", TAGS("red"));
    put(cache, "lime", "v", TAGS("fruit", "re", "reddish"));
    put(cache, "red", "v");
    assert_ok(larder_invalidate(cache, LIST("red"), NULL));
    assert_absent(other, "apple");
    assert_absent(other, "brick");
    assert_value(other, "lime", "v");
    assert_value(other, "red", "v");
}

Test(tags, any_one_of_the_most_tags_kills_an_entry)
{
    const char *tags[LARDER_MAX_TAGS];
    for (size_t i = 0; i < COUNT_OF(tags); i++)
        tags[i] = repeated((char)(i + 1), 3);
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        put(cache, "k", "v", .tags = tags, .tag_count = COUNT_OF(tags));
        assert_value(cache, "k", "v");
        assert_ok(larder_invalidate(cache, &tags[i], 1, NULL));
        assert_absent(cache, "k");
    }
}

Test(tags, every_read_misses_a_killed_entry)
{
    char buf[8];
    larder_info info;
    larder_read read = {TEXT("k"), buf, sizeof buf};
    put(cache, "k", "v", TAGS("t"));
    /* The primary stops before it can sweep, so the readers have only the stamp to go by. */
    faults->stall.next = 1;
    submit(cache, (larder_write){LARDER_OP_INVALIDATE, TAGS("t")});
    await_signal(primary, SIGSTOP);

    assert_absent(cache, "k");
    assert_status(larder_has(cache, TEXT("k")), LARDER_MISS);
    assert_status(larder_get_info(cache, TEXT("k"), buf, sizeof buf, &info), LARDER_MISS);
    assert_ok(larder_get_many(cache, &read, 1));
    assert_status(read.status, LARDER_MISS);
    process_signal(primary, SIGCONT);
}

Test(tags, an_entry_stored_afterwards_in_the_same_millisecond_lives)
{
    put(cache, "old", "v", TAGS("t"));
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    put(cache, "new", "v", TAGS("t"));
    assert_value(cache, "new", "v");
    assert_absent(cache, "old");
    assert_number(stats_of(cache).entries, 1);
}

#define ROUNDS 200
#define GROUP 16

static void watch_groups_die(unsigned index)
{
    (void)index;
    for (unsigned round = 0; round < ROUNDS; round++) {
        const struct keys first = {"k", round * GROUP, 1};
        while (count_present(cache, first) > 0)
            continue;
        require(count_present(cache, (struct keys){"k", first.first + GROUP - 1, 1}) == 0);
    }
}

Test(tags, several_tags_take_effect_in_one_step)
{
    const unsigned count = ROUNDS * GROUP;
    const char **tags = scratch(count * sizeof *tags);
    char(*names)[8] = scratch(count * sizeof *names);
    for (unsigned i = 0; i < count; i++) {
        tags[i] = memcpy(names[i], text_of("k%u", i), sizeof names[i]);
        submit(cache, (larder_write){LARDER_OP_SET, TEXT(tags[i]),
                                     .set_options = &(larder_set_options){TAGS(tags[i])}});
    }
    assert_ok(larder_sync(cache, NULL));
    workers_start(1, watch_groups_die);
    for (unsigned round = 0; round < ROUNDS; round++)
        assert_ok(larder_invalidate(cache, tags + round * GROUP, GROUP, NULL));
    workers_join();
}

Test(tags, an_empty_list_kills_nothing)
{
    put(cache, "k", "v", TAGS("t"));
    assert_number(kill_counted(NULL, 0), 0);
    assert_ok(larder_invalidate(cache, NULL, 0, NULL));
    assert_value(cache, "k", "v");
}

Test(tags, a_list_with_a_malformed_tag_kills_nothing)
{
    put(cache, "k", "v", TAGS("t"));
    assert_status(larder_invalidate(cache, LIST("t", ""), NULL), LARDER_INVALID);
    assert_value(cache, "k", "v");
    assert_number(time_of(LIST("t")), 0);
}

/* ---- Counts --------------------------------------------------------------------------------- */

Test(tags, the_count_is_of_distinct_entries)
{
    put(cache, "both", "v", TAGS("a", "b"));
    put(cache, "twice", "v", TAGS("a", "a"));
    put(cache, "rewritten", "v", TAGS("b"));
    put(cache, "rewritten", "v", TAGS("b"));
    put(cache, "touched", "v", TAGS("a"));
    assert_ok(larder_touch(cache, TEXT("touched"), HOUR));
    put(cache, "spared", "v", TAGS("c"));
    assert_number(kill_counted(LIST("a", "b", "a", "unused")), 4);
    assert_number(kill_counted(LIST("a", "b")), 0);
    assert_number(stats_of(cache).entries, 1);
}

Test(tags, the_count_leaves_out_entries_that_were_already_dead)
{
    const larder_set_options tagged = {TAGS("t")};
    fill(cache, (struct keys){"same tag", 0, 100}, 1, &tagged);
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    fill(cache, (struct keys){"live", 0, 7}, 1, &tagged);
    fill(cache, (struct keys){"flushed", 0, 100}, 1, &tagged);
    fill(cache, (struct keys){"other tag", 0, 100}, 1, &(larder_set_options){TAGS("t", "u")});
    fill(cache, (struct keys){"expired", 0, 100}, 1, &(larder_set_options){1, TAGS("t")});
    put(cache, "deleted", "v", TAGS("t"));
    put(cache, "untagged", "v", TAGS("t"));

    assert_ok(larder_delete(cache, TEXT("deleted")));
    put(cache, "untagged", "v");
    assert_ok(larder_flush_prefix(cache, TEXT("flushed")));
    submit(cache, (larder_write){LARDER_OP_INVALIDATE, TAGS("u")});
    time_advance(1);
    assert_number(kill_counted(LIST("t")), 7);
}

static atomic_uint *total;

static void count_own_tag(unsigned index)
{
    uint64_t killed;
    require(larder_invalidate(cache, LIST(text_of("t%u", index)), &killed) == LARDER_OK);
    require(killed == 2000 + index);
}

Test(tags, workers_that_count_at_once_each_get_their_own_count)
{
    for (unsigned i = 0; i < 8; i++) {
        fill(cache, (struct keys){"k", i * 10000, 2000 + i}, 100,
             &(larder_set_options){TAGS(text_of("t%u", i))});
    }
    workers_run(8, count_own_tag);
    assert_number(stats_of(cache).entries, 0);
}

static void count_shared_tag(unsigned index)
{
    uint64_t killed;
    require(larder_invalidate(cache, LIST(index % 2 == 0 ? "a" : "b"), &killed) == LARDER_OK);
    *total += (unsigned)killed;
}

Test(tags, workers_that_count_the_same_entries_count_each_once_between_them)
{
    total = shared_memory(sizeof *total);
    fill(cache, (struct keys){"a", 0, 5000}, 100, &(larder_set_options){TAGS("a")});
    fill(cache, (struct keys){"both", 0, 5000}, 100, &(larder_set_options){TAGS("a", "b")});
    fill(cache, (struct keys){"b", 0, 5000}, 100, &(larder_set_options){TAGS("b")});
    workers_run(8, count_shared_tag);
    assert_number(*total, 15000);
}

Test(tags, changes_made_during_a_count_do_not_alter_it)
{
    const struct keys keys = {"k", 0, 20000};
    const larder_set_options tagged = {TAGS("t", "u")};
    fill(cache, keys, 100, &tagged);
    total = shared_memory(sizeof *total);
    pid_t counter = child_fork();
    if (counter == 0) {
        uint64_t killed;
        require(larder_invalidate(cache, LIST("t"), &killed) == LARDER_OK);
        *total = (unsigned)killed;
        child_exit();
    }
    while (time_of(LIST("t")) == 0)
        continue;

    submit(cache, (larder_write){LARDER_OP_INVALIDATE, TAGS("t", "u")});
    submit(cache, (larder_write){LARDER_OP_DELETE, TEXT("k19999")});
    fill(cache, (struct keys){"k", 19000, 500}, 1, &tagged);
    submit(cache, (larder_write){LARDER_OP_INVALIDATE, TAGS("t")});
    assert_ok(larder_flush(cache));
    child_join(counter);
    assert_number(*total, keys.count);
}

/* ---- Times ---------------------------------------------------------------------------------- */

Test(tags, an_invalidation_records_the_wall_clock_even_for_an_unused_tag)
{
    put(cache, "k", "v", TAGS("carried"));
    assert_number(time_of(LIST("carried", "unused")), 0);
    assert_number(time_of(NULL, 0), 0);
    time_step_wall(HOUR);
    assert_ok(larder_invalidate(cache, LIST("unused", "another"), NULL));
    assert_number(kill_counted(LIST("counted")), 0);

    int64_t then = time_wall();
    time_advance(HOUR);
    assert_number(time_of(LIST("unused")), then);
    assert_number(time_of(LIST("another")), then);
    assert_number(time_of(LIST("counted")), then);
}

Test(tags, the_time_of_a_list_is_the_latest_and_needs_no_primary)
{
    assert_ok(larder_invalidate(cache, LIST("early"), NULL));
    time_advance(SECOND);
    assert_ok(larder_invalidate(cache, LIST("late"), NULL));
    process_signal(primary, SIGSTOP);
    assert_number(time_of(LIST("early", "late", "none")), time_wall());
    assert_number(time_of(LIST("late", "early")), time_wall());
    assert_number(time_of(LIST("none", "early")), time_wall() - SECOND);
}

Test(tags, recording_a_time_kills_nothing)
{
    put(cache, "k", "v", TAGS("now", "past", "future"));
    assert_ok(larder_record_tag_time(cache, LIST("now"), 0));
    assert_ok(larder_record_tag_time(cache, LIST("past"), 1));
    assert_ok(larder_record_tag_time(cache, LIST("future"), time_wall() + HOUR));
    assert_number(time_of(LIST("now")), time_wall());
    assert_number(time_of(LIST("past")), 1);
    assert_number(time_of(LIST("future")), time_wall() + HOUR);
    assert_value(cache, "k", "v");
    assert_number(stats_of(cache).invalidations, 0);
}

Test(tags, recording_a_time_revives_nothing)
{
    put(cache, "k", "v", TAGS("t"));
    submit(cache, (larder_write){LARDER_OP_INVALIDATE, TAGS("t")});
    assert_ok(larder_record_tag_time(cache, LIST("t"), time_wall() + 1));
    assert_absent(cache, "k");
}

Test(tags, a_time_never_moves_back_and_a_later_time_does_not_stop_a_kill)
{
    int64_t future = time_wall() + HOUR;
    assert_ok(larder_record_tag_time(cache, LIST("t"), future));
    assert_ok(larder_record_tag_time(cache, LIST("t"), 0));
    assert_ok(larder_record_tag_time(cache, LIST("t"), future - 1));
    put(cache, "k", "v", TAGS("t"));
    time_step_wall(-HOUR);
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    assert_number(time_of(LIST("t")), future);
    assert_absent(cache, "k");
}

Test(tags, a_time_outlives_a_flush)
{
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    assert_ok(larder_flush_all(cache));
    assert_number(stats_of(cache).tag_records, 1);
    assert_number(time_of(LIST("t")), time_wall());
}

Test(tags, dropping_records_revives_no_entry_and_makes_no_time_too_early)
{
    put(cache, "killed", "v", TAGS("first"));
    put(cache, "flushed", "v");
    put(cache, "spared", "v", TAGS("untouched"));
    int64_t began = time_wall();
    assert_ok(larder_invalidate(cache, LIST("first"), NULL));
    assert_ok(larder_flush_prefix(cache, TEXT("flushed")));

    for (int batch = 1; batch <= 100; batch++) {
        time_advance(1);
        for (int i = 0; i < 200; i++)
            submit(cache, (larder_write){LARDER_OP_INVALIDATE, TAGS(text_of("%d.%d", batch, i))});
        assert_ok(larder_sync(cache, NULL));
        assert_absent(cache, "killed");
        assert_absent(cache, "flushed");
    }
    cr_assert_gt(stats_of(cache).tag_records_dropped, 10000);
    assert_value(cache, "spared", "v");
    cr_assert_geq(time_of(LIST("first")), began);
    for (int batch = 1; batch <= 100; batch++) {
        for (int i = 0; i < 200; i++) {
            int64_t time_ms = time_of(LIST(text_of("%d.%d", batch, i)));
            check(time_ms >= began + batch && time_ms <= time_wall());
        }
    }
}
