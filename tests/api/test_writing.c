/* The waiting changes to entries. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "api/common.h"

SERVED_SUITE(writing);

Test(writing, set_replaces_the_value_ttl_tags_and_flags)
{
    put(cache, "k", "a longer value", .ttl_ms = SECOND, TAGS("old"), .user_flags = 7);
    time_advance(10);
    put(cache, "k", "new");

    larder_info info = info_of(cache, "k");
    assert_number(info.ttl_ms, LARDER_NEVER);
    assert_number(info.tag_count, 0);
    assert_number(info.user_flags, 0);
    assert_number(info.stored_at_ms, time_wall());
    assert_ok(larder_invalidate(cache, LIST("old"), NULL));
    time_advance(SECOND);
    assert_value(cache, "k", "new");
    assert_number(stats_of(cache).entries, 1);
}

static _Atomic int64_t *returned;

static void count_and_watch(unsigned index)
{
    (void)index;
    for (int i = 0; i < 500; i++) {
        int64_t value;
        require(larder_incr(cache, TEXT("n"), 1, NULL, &value) == LARDER_OK);
        *returned = value;
        int64_t known = *returned;
        require(strtoll(value_of(cache, "n"), NULL, 10) >= max_i64(known, value));
    }
}

Test(writing, a_write_that_has_returned_is_visible_to_every_worker)
{
    larder *other = attach((larder_options){0});
    for (int i = 0; i < 200; i++) {
        put(cache, "k", text_of("%d", i));
        assert_value(other, "k", text_of("%d", i));
        assert_ok(larder_delete(cache, TEXT("k")));
        assert_absent(other, "k");
    }
    returned = shared_memory(sizeof *returned);
    workers_run(4, count_and_watch);
}

Test(writing, add_stores_only_an_absent_key)
{
    assert_ok(larder_add(cache, TEXT("k"), TEXT("first"), &(larder_set_options){.ttl_ms = HOUR}));
    assert_refused(cache, larder_add(cache, TEXT("k"), TEXT("second"), NULL), LARDER_EXISTS,
                   "\"k\"", "exists");
    assert_value(cache, "k", "first");
    assert_number(ttl_of(cache, "k"), HOUR);
}

static void add_every_key(unsigned index)
{
    for (int i = 0; i < 100; i++) {
        const char *key = text_of("k%d", i);
        larder_status status = larder_add(cache, TEXT(key), &index, sizeof index, NULL);
        require(status == LARDER_OK || status == LARDER_EXISTS);
        *returned += status == LARDER_OK;
    }
}

Test(writing, one_of_several_racing_adds_wins)
{
    returned = shared_memory(sizeof *returned);
    workers_run(4, add_every_key);
    assert_number(*returned, 100);
}

Test(writing, replace_stores_only_a_present_key)
{
    assert_status(larder_replace(cache, TEXT("k"), TEXT("first"), NULL), LARDER_MISS);
    assert_absent(cache, "k");
    put(cache, "k", "first", .ttl_ms = HOUR);
    assert_ok(larder_replace(cache, TEXT("k"), TEXT("second"), NULL));
    assert_value(cache, "k", "second");
    assert_number(ttl_of(cache, "k"), LARDER_NEVER);
}

Test(writing, cas_stores_only_at_the_given_version)
{
    put(cache, "k", "first");
    uint64_t version = info_of(cache, "k").version;
    const uint64_t others[] = {0, version - 1, version + 1, UINT64_MAX};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_status(larder_cas(cache, TEXT("k"), TEXT("wrong"), others[i], NULL), LARDER_CHANGED);
    assert_value(cache, "k", "first");

    assert_ok(larder_cas(cache, TEXT("k"), TEXT("second"), version, NULL));
    assert_status(larder_cas(cache, TEXT("k"), TEXT("third"), version, NULL), LARDER_CHANGED);
    assert_value(cache, "k", "second");
}

Test(writing, cas_notices_a_key_that_was_deleted_or_stored_again)
{
    put(cache, "k", "same");
    uint64_t version = info_of(cache, "k").version;
    assert_ok(larder_delete(cache, TEXT("k")));
    assert_status(larder_cas(cache, TEXT("k"), TEXT("new"), version, NULL), LARDER_MISS);
    assert_absent(cache, "k");
    put(cache, "k", "same");
    assert_status(larder_cas(cache, TEXT("k"), TEXT("new"), version, NULL), LARDER_CHANGED);
}

static void add_by_cas(unsigned index)
{
    (void)index;
    for (int done = 0; done < 100;) {
        int total;
        larder_info info;
        require(larder_get_info(cache, TEXT("n"), &total, sizeof total, &info) == LARDER_OK);
        total++;
        larder_status status =
            larder_cas(cache, TEXT("n"), &total, sizeof total, info.version, NULL);
        require(status == LARDER_OK || status == LARDER_CHANGED);
        done += status == LARDER_OK;
    }
}

Test(writing, racing_cas_loops_lose_no_update)
{
    int total = 0;
    assert_ok(larder_set(cache, TEXT("n"), &total, sizeof total, NULL));
    workers_run(4, add_by_cas);
    assert_ok(larder_get(cache, TEXT("n"), &total, sizeof total, NULL));
    assert_number(total, 400);
}

Test(writing, every_store_or_increment_makes_a_greater_version)
{
    uint64_t seed = 1;
    uint64_t before = 0;
    for (int i = 0; i < 200; i++) {
        time_advance((int64_t)random_below(&seed, 2));
        time_step_wall(-HOUR);
        if (random_below(&seed, 2) == 0)
            put(cache, "k", "1");
        else
            increment(cache, "k", 0);
        uint64_t version = info_of(cache, "k").version;
        check(version > before);
        before = version;
    }
}

Test(writing, touch_changes_the_ttl_and_nothing_else)
{
    put(cache, "k", "v", .ttl_ms = SECOND, TAGS("t"), .user_flags = 7);
    larder_info before = info_of(cache, "k");
    time_advance(500);
    assert_ok(larder_touch(cache, TEXT("k"), HOUR));

    larder_info after = info_of(cache, "k");
    assert_number(after.ttl_ms, HOUR);
    assert_number(after.version, before.version);
    assert_number(after.stored_at_ms, before.stored_at_ms);
    assert_number(after.user_flags, 7);
    assert_value(cache, "k", "v");
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    assert_absent(cache, "k");
}

Test(writing, delete_removes_one_key_and_misses_an_absent_one)
{
    put(cache, "k", "v");
    put(cache, "kept", "v");
    assert_ok(larder_delete(cache, TEXT("k")));
    assert_absent(cache, "k");
    assert_status(larder_delete(cache, TEXT("k")), LARDER_MISS);
    assert_value(cache, "kept", "v");
}

Test(writing, a_dead_entry_is_absent_to_every_change)
{
    const char *const deaths[] = {"expired", "tagged", "flushed"};
    const struct keys keys[] = {{deaths[0], 0, 6}, {deaths[1], 0, 6}, {deaths[2], 0, 6}};
    uint64_t versions[COUNT_OF(deaths)];
    fill(cache, keys[0], 1, &(larder_set_options){.ttl_ms = 1});
    fill(cache, keys[1], 1, &(larder_set_options){TAGS("t")});
    fill(cache, keys[2], 1, NULL);
    for (size_t i = 0; i < COUNT_OF(deaths); i++)
        versions[i] = info_of(cache, text_of("%s0", deaths[i])).version;
    time_advance(1);
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    assert_ok(larder_flush_prefix(cache, TEXT("flushed")));

    for (size_t i = 0; i < COUNT_OF(deaths); i++) {
        char key[6][16];
        for (int n = 0; n < 6; n++)
            snprintf(key[n], sizeof key[n], "%s%d", deaths[i], n);
        assert_status(larder_cas(cache, TEXT(key[0]), TEXT("v"), versions[i], NULL), LARDER_MISS);
        assert_status(larder_replace(cache, TEXT(key[1]), TEXT("v"), NULL), LARDER_MISS);
        assert_status(larder_touch(cache, TEXT(key[2]), HOUR), LARDER_MISS);
        assert_status(larder_delete(cache, TEXT(key[3])), LARDER_MISS);
        assert_ok(larder_add(cache, TEXT(key[4]), TEXT("v"), NULL));
        assert_number(increment(cache, key[5], 3), 3);
        assert_number(count_present(cache, keys[i]), 2);
    }
}

Test(writing, a_refused_write_leaves_the_entry_as_it_was)
{
    put(cache, "k", "old", .ttl_ms = HOUR, TAGS("t"));
    uint64_t version = info_of(cache, "k").version;
    assert_status(set_text(cache, "k", repeated('v', MIB + 1)), LARDER_TOO_LARGE);
    assert_status(larder_set(cache, TEXT("k"), TEXT("new"), &(larder_set_options){TAGS("")}),
                  LARDER_INVALID);
    assert_status(larder_touch(cache, TEXT("k"), -1), LARDER_INVALID);
    assert_status(larder_add(cache, TEXT("k"), TEXT("new"), NULL), LARDER_EXISTS);
    assert_status(larder_cas(cache, TEXT("k"), TEXT("new"), 1, NULL), LARDER_CHANGED);
    assert_status(larder_incr(cache, TEXT("k"), 1, NULL, NULL), LARDER_WRONG_TYPE);

    assert_value(cache, "k", "old");
    larder_info info = info_of(cache, "k");
    cr_assert(info.version == version && info.ttl_ms == HOUR && info.tag_count == 1);
}

Test(writing, the_tags_that_a_read_returned_can_be_passed_to_a_write)
{
    put(cache, "k", "v", TAGS("red", "round"));
    larder_info info = info_of(cache, "k");
    put(cache, "copy", "v", .tags = info.tags, .tag_count = info.tag_count);
    assert_ok(larder_invalidate(cache, LIST("round"), NULL));
    assert_absent(cache, "copy");
}

Test(writing, a_failure_names_its_key_printably)
{
    const char key[] = "a\nb\033[2J\0c";
    assert_status(larder_touch(cache, key, sizeof key, 1), LARDER_MISS);
    assert_contains(larder_errmsg(cache), "a\\012b\\033[2J\\000c");
    assert_refused(cache, larder_touch(cache, repeated('k', 5000), 5000, 1), LARDER_MISS, "kkk...",
                   "no such key");
}

/* ---- Many keys ------------------------------------------------------------------------------ */

Test(writing, set_many_applies_the_items_in_order_with_their_own_options)
{
    larder_item items[] = {
        {TEXT("a"), TEXT("first"), .status = LARDER_IO},
        {TEXT("b"), TEXT("v"), &(larder_set_options){.ttl_ms = HOUR}, LARDER_IO},
        {TEXT("a"), TEXT("last"), .status = LARDER_IO},
    };
    assert_ok(larder_set_many(cache, items, COUNT_OF(items)));
    for (size_t i = 0; i < COUNT_OF(items); i++)
        assert_ok(items[i].status);
    assert_value(cache, "a", "last");
    assert_number(ttl_of(cache, "a"), LARDER_NEVER);
    assert_number(ttl_of(cache, "b"), HOUR);
}

Test(writing, set_many_goes_on_after_a_failure_and_returns_the_first)
{
    larder_item items[] = {
        {TEXT("a"), TEXT("v")},
        {TEXT("big"), repeated('v', MIB + 1), MIB + 1},
        {TEXT(""), TEXT("v")},
        {TEXT("b"), TEXT("v")},
    };
    assert_refused(cache, larder_set_many(cache, items, 4), LARDER_TOO_LARGE, "1048577");
    assert_ok(items[0].status);
    assert_status(items[1].status, LARDER_TOO_LARGE);
    assert_status(items[2].status, LARDER_INVALID);
    assert_ok(items[3].status);
    assert_value(cache, "a", "v");
    assert_value(cache, "b", "v");
}

Test(writing, the_first_failure_of_set_many_is_that_of_the_earliest_item)
{
    skip_when_buffering();
    larder *hasty = attach((larder_options){.timeout_ms = 30});
    larder_item items[] = {{TEXT("a"), TEXT("v")}, {TEXT(""), TEXT("v")}};
    process_signal(primary, SIGSTOP);
    larder_status status = larder_set_many(hasty, items, 2);
    assert_status(items[0].status, LARDER_TIMEOUT);
    assert_status(items[1].status, LARDER_INVALID);
    assert_status(status, LARDER_TIMEOUT);
}

Test(writing, delete_many_counts_the_keys_that_were_present)
{
    size_t deleted;
    larder_item items[] = {
        {TEXT("a"), NULL, SIZE_MAX, &(larder_set_options){.ttl_ms = -1}},
        {TEXT("absent")},
        {TEXT("b")},
        {TEXT("a")},
    };
    put(cache, "a", "v");
    put(cache, "b", "v");
    assert_ok(larder_delete_many(cache, items, COUNT_OF(items), &deleted));
    assert_number(deleted, 2);
    for (size_t i = 0; i < COUNT_OF(items); i++)
        assert_number(items[i].status, i % 2 == 0 ? LARDER_OK : LARDER_MISS);
    assert_number(stats_of(cache).entries, 0);
    assert_ok(larder_delete_many(cache, items, COUNT_OF(items), NULL));
}

Test(writing, a_batch_may_be_far_larger_than_what_can_be_unanswered)
{
    const unsigned count = 20000;
    unsigned *keys = scratch(count * sizeof *keys);
    larder_item *items = scratch(count * sizeof *items);
    const char *value = repeated('v', 100);
    for (unsigned i = 0; i < count; i++) {
        keys[i] = i;
        items[i] = (larder_item){&keys[i], sizeof i, value, 100};
    }
    size_t deleted;
    assert_ok(larder_set_many(cache, items, count));
    assert_number(stats_of(cache).entries, count);
    assert_ok(larder_delete_many(cache, items, count, &deleted));
    assert_number(deleted, count);
}
