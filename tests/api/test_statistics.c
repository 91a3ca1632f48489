/* What larder_get_stats() counts. */
#include <signal.h>
#include <stdlib.h>

#include <larder/object.h>

#include "api/common.h"

SERVED_SUITE(statistics);

static void assert_reads(uint64_t hits, uint64_t misses)
{
    larder_stats stats = stats_of(cache);
    assert_number(stats.hits, hits);
    assert_number(stats.misses, misses);
}

Test(statistics, a_new_cache_has_counted_nothing)
{
    larder_stats stats;
    memset(&stats, 0xff, sizeof stats);
    assert_ok(larder_get_stats(cache, &stats));
    assert_number(stats.pid, primary);
    assert_number(stats.workers, 1);
    assert_number(stats.memory_limit, SMALL_MEMORY);
    assert_number(stats.entries + stats.bytes + stats.hits + stats.misses + stats.writes, 0);
    assert_number(stats.evictions + stats.expirations + stats.invalidations, 0);
    cr_assert(stats.hit_rate == 0 && RESERVED_IS_ZERO(&stats));
    eventually(stats_of(cache).uptime_ms > stats.uptime_ms);
}

Test(statistics, every_read_of_a_value_counts_once)
{
    const char *const keys[] = {"k", "absent", "expired", "killed"};
    put(cache, "k", "1");
    put(cache, "expired", "1", .ttl_ms = 1);
    put(cache, "killed", "1", TAGS("t"));
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    time_advance(1);

    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        char buf[8];
        void *value;
        larder_info info;
        msgpack_unpacked object;
        larder_read read = {TEXT(keys[i]), buf, sizeof buf};
        larder_get(cache, TEXT(keys[i]), buf, sizeof buf, NULL);
        larder_get_info(cache, TEXT(keys[i]), buf, sizeof buf, &info);
        larder_get_many(cache, &read, 1);
        larder_get_alloc(cache, TEXT(keys[i]), &value, NULL);
        free(value);
        larder_get_object(cache, TEXT(keys[i]), &object);
        msgpack_unpacked_destroy(&object);
    }
    assert_reads(5, 15);
    cr_assert(stats_of(cache).hit_rate == 0.25);
}

Test(statistics, a_read_repeated_with_a_larger_buffer_is_one_hit)
{
    char buf[1];
    put(cache, "k", "hello");
    assert_status(larder_get(cache, TEXT("k"), buf, sizeof buf, NULL), LARDER_SHORT_BUFFER);
    assert_value(cache, "k", "hello");
    assert_reads(1, 0);
}

Test(statistics, has_ttl_inspect_and_listing_change_nothing)
{
    const char *const keys[] = {"k", "absent"};
    put(cache, "k", "v");
    larder_stats before = stats_of(cache);
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        larder_info info;
        larder_status expected = i == 0 ? LARDER_OK : LARDER_MISS;
        assert_status(larder_has(cache, TEXT(keys[i])), expected);
        assert_status(larder_ttl(cache, TEXT(keys[i]), &info.ttl_ms), expected);
        assert_status(larder_inspect(cache, TEXT(keys[i]), &info), expected);
    }
    larder_cursor *cursor;
    const void *key;
    size_t len;
    assert_ok(larder_cursor_open(cache, NULL, &cursor));
    assert_ok(larder_cursor_next(cursor, &key, &len, NULL));
    larder_cursor_close(cursor);

    larder_stats after = stats_of(cache);
    after.uptime_ms = before.uptime_ms;
    cr_assert_arr_eq(&after, &before, sizeof after);
}

Test(statistics, entries_and_bytes_follow_what_is_alive)
{
    put(cache, "k", repeated('v', 1000));
    uint64_t bytes = stats_of(cache).bytes;
    cr_assert(bytes > 1000 && bytes < 1100);
    put(cache, "k", repeated('v', 3000));
    assert_number(stats_of(cache).bytes, bytes + 2000);
    put(in_namespace("other"), "k", "v", TAGS("t"));
    assert_number(stats_of(cache).entries, 2);

    assert_ok(larder_delete(cache, TEXT("k")));
    assert_ok(larder_invalidate(in_namespace("other"), LIST("t"), NULL));
    larder_stats stats = stats_of(cache);
    assert_number(stats.entries, 0);
    assert_number(stats.bytes, 0);
}

Test(statistics, writes_counts_the_changes_that_were_applied)
{
    put(cache, "k", "1");
    increment(cache, "k", 1);
    assert_ok(larder_touch(cache, TEXT("k"), HOUR));
    assert_status(larder_add(cache, TEXT("k"), TEXT("v"), NULL), LARDER_EXISTS);
    assert_ok(larder_delete(cache, TEXT("k")));
    assert_status(larder_delete(cache, TEXT("k")), LARDER_MISS);
    assert_number(stats_of(cache).writes, 4);
    assert_reads(0, 0);
}

Test(statistics, each_way_to_die_has_its_own_count)
{
    fill(cache, (struct keys){"expired", 0, 3}, 1, &(larder_set_options){.ttl_ms = 1});
    fill(cache, (struct keys){"killed", 0, 5}, 1, &(larder_set_options){HOUR, TAGS("t")});
    put(cache, "deleted", "v", .ttl_ms = 1);
    assert_ok(larder_delete(cache, TEXT("deleted")));
    assert_ok(larder_invalidate(cache, LIST("t", "u"), NULL));
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    time_advance(1);
    put(cache, "expired0", "again");

    larder_stats stats = stats_of(cache);
    assert_number(stats.expirations, 3);
    assert_number(stats.invalidations, 3);
    assert_number(stats.tag_records, 2);
    assert_number(stats.evictions, 0);
    assert_number(stats.entries, 1);
}

static void read_then_leave(unsigned index)
{
    larder *handle = cache;
    if (index % 2 == 0)
        require(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
    for (int i = 0; i < 3000; i++)
        require(value_is(handle, "k", "v") && (i % 3 != 0 || !value_is(handle, "absent", "v")));
    if (index % 4 < 2)
        larder_close(handle);
}

Test(statistics, reads_are_summed_over_all_workers_exited_ones_included)
{
    put(cache, "k", "v");
    workers_start(8, read_then_leave);
    for (int i = 0; i < 3000; i++)
        assert_value(cache, "k", "v");
    workers_join();
    assert_reads(9 * 3000, 8 * 1000);
    eventually(stats_of(cache).workers == 1);
    assert_reads(9 * 3000, 8 * 1000);
}

static struct barrier attached;
static struct barrier counted;

static void attach_and_stay(unsigned index)
{
    if (index % 3 != 0)
        require(value_is(cache, "k", "v"));
    if (index % 3 != 1)
        require(set_text(cache, "k", "v") == LARDER_OK);
    barrier_pass(&attached);
    barrier_pass(&counted);
}

Test(statistics, workers_counts_each_child_once_whether_it_reads_writes_or_both)
{
    put(cache, "k", "v");
    attached = barrier_make();
    counted = barrier_make();
    workers_start(6, attach_and_stay);
    barrier_pass(&attached);
    assert_number(stats_of(cache).workers, 7);
    barrier_pass(&counted);
    workers_join();
    eventually(stats_of(cache).workers == 1);
}

Test(statistics, the_fields_describe_the_whole_struct_in_order)
{
    size_t count = 0;
    for (const larder_field *field; (field = larder_stats_field(count)) != NULL; count++) {
        assert_number(field->offset, count * sizeof(uint64_t));
        check(field->name[0] != '\0' && field->help[0] != '\0');
        check((field->unit == LARDER_UNIT_RATIO) == (strcmp(field->name, "hit_rate") == 0));
    }
    assert_number(count * sizeof(uint64_t), offsetof(larder_stats, reserved));
    cr_assert_null(larder_stats_field(SIZE_MAX));

    const larder_field *hits = larder_stats_field(offsetof(larder_stats, hits) / sizeof(uint64_t));
    const larder_field *bytes =
        larder_stats_field(offsetof(larder_stats, bytes) / sizeof(uint64_t));
    cr_assert(strcmp(hits->name, "hits") == 0 && hits->cumulative);
    cr_assert(bytes->unit == LARDER_UNIT_BYTES && !bytes->cumulative);
}

Test(statistics, a_flush_resets_no_cumulative_field)
{
    put(cache, "k", "v", TAGS("t"));
    put(cache, "brief", "v", .ttl_ms = 1);
    assert_value(cache, "k", "v");
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    assert_absent(cache, "k");
    time_advance(1);
    larder_stats before = stats_of(cache);
    assert_ok(larder_flush_all(cache));
    larder_stats after = stats_of(cache);

    const larder_field *field;
    for (size_t i = 0; (field = larder_stats_field(i)) != NULL; i++) {
        check(!field->cumulative || memcmp((char *)&before + field->offset,
                                           (char *)&after + field->offset, sizeof(uint64_t)) == 0,
              "%s", field->name);
    }
}

BARE_SUITE(few_workers);

Test(few_workers, no_read_is_lost_when_more_have_died_than_can_attach)
{
    serve((larder_config){.memory = SMALL_MEMORY, .max_workers = 4});
    put(cache, "k", "v");
    for (int i = 0; i < 20; i++) {
        pid_t child = child_fork();
        if (child == 0) {
            require(value_is(cache, "k", "v"));
            raise(SIGKILL);
        }
        await_signal(child, SIGKILL);
        assert_value(cache, "k", "v");
    }
    assert_reads(40, 0);
    assert_number(stats_of(cache).workers, 1);
}
