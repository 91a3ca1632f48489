/* Listing keys. */
#include <signal.h>
#include <stdlib.h>

#include "api/common.h"

#define MOST_KEYS 10000

SERVED_SUITE(cursor);

static unsigned listed[MOST_KEYS];

/* Notes in `listed` how often each key "k<number>" came. False at the end. */
static bool take_key(larder_cursor *cursor)
{
    const void *key;
    size_t len;
    char text[32] = "";
    larder_status status = larder_cursor_next(cursor, &key, &len, NULL);
    if (status == LARDER_MISS)
        return false;
    check(status == LARDER_OK && len < sizeof text);
    memcpy(text, key, len);
    if (text[0] == 'k')
        listed[strtoul(text + 1, NULL, 10) % MOST_KEYS]++;
    return true;
}

static larder_cursor *begin(larder *handle, const larder_cursor_options *options)
{
    larder_cursor *cursor;
    memset(listed, 0, sizeof listed);
    assert_ok(larder_cursor_open(handle, options, &cursor));
    return cursor;
}

static unsigned finish(larder_cursor *cursor)
{
    unsigned count = 0;
    while (take_key(cursor))
        count++;
    check(!take_key(cursor));
    larder_cursor_close(cursor);
    return count;
}

static void assert_listed_once(unsigned first, unsigned count)
{
    for (unsigned i = first; i < first + count; i++)
        check(listed[i] == 1, "k%u was listed %u times", i, listed[i]);
}

Test(cursor, lists_each_key_once_without_the_primary)
{
    assert_number(finish(begin(cache, NULL)), 0);
    fill(cache, (struct keys){"k", 0, MOST_KEYS}, 1, NULL);
    process_signal(primary, SIGSTOP);
    assert_number(finish(begin(cache, NULL)), MOST_KEYS);
    assert_listed_once(0, MOST_KEYS);
}

Test(cursor, lists_only_its_own_namespace)
{
    larder *other = in_namespace("k");
    fill(cache, (struct keys){"k", 0, 10}, 1, NULL);
    fill(other, (struct keys){"k", 10, 20}, 1, NULL);
    assert_number(finish(begin(cache, NULL)), 10);
    assert_listed_once(0, 10);
    assert_number(finish(begin(other, NULL)), 20);
    assert_listed_once(10, 20);
}

Test(cursor, lists_no_dead_entry_and_no_bookkeeping)
{
    put(cache, "expired", "v", .ttl_ms = 1);
    put(cache, "tagged", "v", TAGS("t"));
    put(cache, "flushed", "v");
    put(cache, "deleted", "v");
    assert_ok(larder_incr(cache, TEXT("k0"), 1, &(larder_incr_options){0, TEXT("once")}, NULL));
    assert_ok(larder_delete(cache, TEXT("deleted")));
    assert_ok(larder_flush_prefix(cache, TEXT("flushed")));
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    time_advance(1);
    assert_number(finish(begin(cache, NULL)), 1);
    assert_listed_once(0, 1);
}

Test(cursor, filters_by_prefix_by_tag_or_by_both)
{
    fill(cache, (struct keys){"k", 100, 100}, 1, &(larder_set_options){TAGS("reddish")});
    fill(cache, (struct keys){"k", 150, 100}, 1, &(larder_set_options){TAGS("round", "red")});
    put(cache, "k", "v");
    assert_number(finish(begin(cache, &(larder_cursor_options){TEXT("k1")})), 100);
    assert_listed_once(100, 100);
    assert_number(finish(begin(cache, &(larder_cursor_options){.tag = "red"})), 100);
    assert_listed_once(150, 100);
    assert_number(finish(begin(cache, &(larder_cursor_options){TEXT("k1"), "red"})), 50);
    assert_listed_once(150, 50);
    assert_number(finish(begin(cache, &(larder_cursor_options){TEXT("k100")})), 1);
    assert_number(finish(begin(cache, &(larder_cursor_options){.tag = "re"})), 0);
}

Test(cursor, keeps_its_own_copy_of_the_filters)
{
    char prefix[] = "k";
    char tag[] = "t";
    put(cache, "k0", "v", TAGS("t"));
    larder_cursor *cursor = begin(cache, &(larder_cursor_options){TEXT(prefix), tag});
    prefix[0] = tag[0] = '#';
    assert_number(finish(cursor), 1);
}

Test(cursor, gives_a_key_of_any_bytes_with_its_metadata)
{
    char *stored = scratch(LARDER_MAX_KEY_LEN);
    random_bytes(1, stored + 1, LARDER_MAX_KEY_LEN - 1);
    larder *other = in_namespace("other");
    const larder_set_options options = {.ttl_ms = HOUR, TAGS("t"), .user_flags = 7};
    assert_ok(larder_set(other, stored, LARDER_MAX_KEY_LEN, TEXT("hello"), &options));

    const void *key;
    size_t len;
    larder_info info;
    larder_cursor *cursor = begin(other, &(larder_cursor_options){stored, 2});
    assert_ok(larder_cursor_next(cursor, &key, &len, &info));
    cr_assert(len == LARDER_MAX_KEY_LEN && memcmp(key, stored, len) == 0);
    cr_assert(info.value_len == 5 && info.ttl_ms == HOUR && info.user_flags == 7);
    assert_number(info.tag_count, 1);
    cr_assert_str_eq(info.tags[0], "t");
    assert_number(finish(cursor), 0);
}

Test(cursor, several_can_be_open_on_one_handle)
{
    fill(cache, (struct keys){"k", 0, 100}, 1, NULL);
    larder_cursor *outer = begin(cache, NULL);
    cr_assert(take_key(outer));
    assert_number(finish(begin(cache, NULL)), 100);
    assert_number(finish(outer), 99);
}

Test(cursor, each_key_can_be_deleted_as_it_is_listed)
{
    const void *key;
    size_t len;
    fill(cache, (struct keys){"k", 0, 300}, 1, NULL);
    larder_cursor *cursor = begin(cache, NULL);
    while (larder_cursor_next(cursor, &key, &len, NULL) == LARDER_OK)
        assert_ok(larder_delete(cache, key, len));
    larder_cursor_close(cursor);
    assert_number(stats_of(cache).entries, 0);
}

Test(cursor, lists_each_key_once_though_all_are_rewritten_between_its_steps)
{
    const struct keys keys = {"k", 0, 500};
    fill(cache, keys, 1000, NULL);
    larder_cursor *cursor = begin(cache, NULL);
    for (unsigned step = 0; take_key(cursor); step++) {
        if (step % 20 == 0) {
            fill(cache, keys, 1000, NULL);
            fill(cache, (struct keys){"passing", step, 20}, 1, NULL);
        }
    }
    larder_cursor_close(cursor);
    assert_listed_once(0, keys.count);
}

Test(cursor, reports_a_restart_that_emptied_the_cache)
{
    const void *key;
    size_t len;
    larder_status status;
    fill(cache, (struct keys){"k", 0, 10}, 1, NULL);
    larder_cursor *cursor = begin(cache, NULL);
    cr_assert(take_key(cursor));
    restart_empty((larder_config){.memory = SMALL_MEMORY});
    eventually((status = larder_cursor_next(cursor, &key, &len, NULL)) != LARDER_NO_PRIMARY);
    assert_status(status, LARDER_CHANGED);
    larder_cursor_close(cursor);
}

BARE_SUITE(cursor_and_writers);

#define STEADY 2000

static void churn(void)
{
    static const char value[600];
    uint64_t seed = 1;
    for (int i = 0; i < 30000; i++) {
        const char *steady = text_of("k%u", (unsigned)random_below(&seed, STEADY));
        const char *passing = text_of("passing%u", (unsigned)random_below(&seed, STEADY));
        const larder_write writes[] = {
            {LARDER_OP_SET, TEXT(steady), value, random_below(&seed, sizeof value)},
            {i % 2 == 0 ? LARDER_OP_SET : LARDER_OP_DELETE, TEXT(passing)},
        };
        require(larder_submit(cache, writes, COUNT_OF(writes), 0, NULL) == LARDER_OK);
    }
    require(larder_sync(cache, NULL) == LARDER_OK);
}

Test(cursor_and_writers, a_key_that_stays_present_is_listed_exactly_once)
{
    serve_memory_only((larder_config){.memory = 2 * MIB});
    fill(cache, (struct keys){"k", 0, STEADY}, 300, NULL);
    pid_t writer = child_fork();
    if (writer == 0) {
        churn();
        child_exit();
    }
    do {
        finish(begin(cache, NULL));
        assert_listed_once(0, STEADY);
    } while (!has_exited(writer));
    child_join(writer);
    assert_number(stats_of(cache).evictions, 0);
}
