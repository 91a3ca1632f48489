/* Namespaces, and the three flushes. */
#include <signal.h>

#include "api/common.h"

SERVED_SUITE(namespaces);

Test(namespaces, the_same_key_is_another_entry_in_each)
{
    larder *a = in_namespace("a");
    larder *b = attach((larder_options){.ns = "b"});
    put(a, "k", "in a");
    put(b, "k", "in b");
    assert_absent(cache, "k");
    assert_value(attach((larder_options){.ns = "a"}), "k", "in a");
    assert_value(in_namespace("b"), "k", "in b");
    assert_ok(larder_delete(a, TEXT("k")));
    assert_value(b, "k", "in b");
}

Test(namespaces, the_default_is_named_default)
{
    put(cache, "k", "v");
    assert_value(in_namespace("default"), "k", "v");
    assert_value(in_namespace(NULL), "k", "v");
    assert_value(attach((larder_options){.ns = "default"}), "k", "v");
    assert_absent(in_namespace("Default"), "k");
}

Test(namespaces, no_key_reaches_into_another)
{
    const char *const pairs[][2] = {
        {"a", "b:c"}, {"a:b", "c"}, {"a", "bc"}, {"ab", "c"}, {"default", "abc"},
    };
    for (size_t i = 0; i < COUNT_OF(pairs); i++)
        assert_ok(
            larder_add(in_namespace(pairs[i][0]), TEXT(pairs[i][1]), TEXT(pairs[i][0]), NULL));
    for (size_t i = 0; i < COUNT_OF(pairs); i++)
        assert_value(in_namespace(pairs[i][0]), pairs[i][1], pairs[i][0]);
    assert_status(larder_has(cache, "a\0bc", 4), LARDER_MISS);
}

Test(namespaces, tags_and_their_times_are_isolated)
{
    larder *a = in_namespace("a");
    larder *ab = in_namespace("a:b");
    uint64_t killed;
    int64_t time_ms;
    put(a, "k", "v", TAGS("t", "b:c"));
    put(ab, "k", "v", TAGS("t", "c"));
    put(cache, "k", "v", TAGS("t"));

    assert_ok(larder_invalidate(a, LIST("t", "b:c"), &killed));
    assert_number(killed, 1);
    assert_absent(a, "k");
    assert_value(ab, "k", "v");
    assert_value(cache, "k", "v");
    assert_ok(larder_tag_time(ab, LIST("t", "c"), &time_ms));
    assert_number(time_ms, 0);
}

Test(namespaces, opening_one_costs_the_primary_nothing)
{
    skip_when_buffering();
    process_signal(primary, SIGSTOP);
    larder *other = in_namespace("other");
    process_signal(primary, SIGCONT);
    put(other, "k", "v");
    assert_number(faults->requests, 1);
    assert_number(stats_of(cache).workers, 1);
}

Test(namespaces, handles_that_share_a_connection_close_in_any_order)
{
    for (int first = 0; first < 2; first++) {
        larder *pair[2] = {cache_open(NULL)};
        assert_ok(larder_open_namespace(pair[0], "other", &pair[1]));
        larder_close(pair[first]);
        put(pair[1 - first], "k", "v");
        assert_value(pair[1 - first], "k", "v");
        larder_close(pair[1 - first]);
        eventually(stats_of(cache).workers == 1);
    }
}

Test(namespaces, handles_that_share_a_connection_keep_their_changes_in_order)
{
    larder *twin = in_namespace("default");
    for (int i = 0; i < 100; i++)
        submit(i % 2 == 0 ? cache : twin, write_incr("n", 1));
    assert_number(increment(twin, "n", 1), 101);
}

SERVED_SUITE(flush);

Test(flush, empties_this_namespace_and_no_other)
{
    const struct keys keys = {"k", 0, 1000};
    larder *all[] = {cache, in_namespace("a"), in_namespace("ab")};
    for (size_t flushed = 0; flushed < COUNT_OF(all); flushed++) {
        for (size_t i = 0; i < COUNT_OF(all); i++)
            fill(all[i], keys, 1, NULL);
        assert_ok(larder_flush(all[flushed]));
        for (size_t i = 0; i < COUNT_OF(all); i++)
            assert_number(count_present(all[i], keys), i == flushed ? 0 : keys.count);
        assert_number(stats_of(cache).entries, 2 * keys.count);
    }
}

Test(flush, of_everything_empties_every_namespace)
{
    larder *a = in_namespace("a");
    larder *b = in_namespace("b");
    put(cache, "k", "v");
    put(a, "k", "v");
    put(b, "k", "v", TAGS("t"));
    assert_ok(larder_flush_all(a));
    assert_absent(cache, "k");
    assert_absent(a, "k");
    assert_absent(b, "k");
    assert_number(stats_of(cache).entries, 0);
}

Test(flush, of_a_prefix_removes_the_keys_that_begin_with_it)
{
    const char *const removed[] = {"user:", "user:1", "user:1:name"};
    const char *const kept[] = {"user", "users:1", "a user:1", "User:1"};
    larder *other = in_namespace("other");
    for (size_t i = 0; i < COUNT_OF(removed); i++)
        put(cache, removed[i], "v");
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        put(cache, kept[i], "v");
    put(other, "user:1", "v");

    assert_ok(larder_flush_prefix(cache, TEXT("user:")));
    for (size_t i = 0; i < COUNT_OF(removed); i++)
        assert_absent(cache, removed[i]);
    for (size_t i = 0; i < COUNT_OF(kept); i++)
        assert_value(cache, kept[i], "v");
    assert_value(other, "user:1", "v");
    assert_number(stats_of(cache).entries, COUNT_OF(kept) + 1);
}

Test(flush, takes_a_prefix_of_any_bytes_and_length)
{
    const size_t lengths[] = {1, 2, 63, 64, 65, 128, 1000, LARDER_MAX_KEY_LEN};
    char *key = scratch(LARDER_MAX_KEY_LEN);
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        for (size_t j = 0; j < COUNT_OF(lengths); j++)
            assert_ok(larder_set(cache, key, lengths[j], TEXT("v"), NULL));
        assert_ok(larder_flush_prefix(cache, key, lengths[i]));
        for (size_t j = 0; j < COUNT_OF(lengths); j++)
            assert_number(larder_has(cache, key, lengths[j]), j < i ? LARDER_OK : LARDER_MISS);
    }
}

Test(flush, of_the_empty_prefix_is_a_flush_of_the_namespace)
{
    larder *other = in_namespace("other");
    put(cache, "k", "v");
    put(other, "k", "v");
    assert_ok(larder_flush_prefix(cache, NULL, 0));
    assert_absent(cache, "k");
    assert_value(other, "k", "v");
}

Test(flush, spares_what_is_stored_afterwards_in_the_same_millisecond)
{
    assert_ok(larder_flush_all(cache));
    assert_ok(larder_flush(cache));
    assert_ok(larder_flush_prefix(cache, TEXT("k")));
    put(cache, "k", "v");
    assert_value(cache, "k", "v");
    assert_number(stats_of(cache).entries, 1);
}

Test(flush, does_not_confuse_a_prefix_with_a_tag_of_the_same_name)
{
    put(cache, "name:1", "v");
    put(cache, "tagged", "v", TAGS("other"));
    assert_ok(larder_invalidate(cache, LIST("name"), NULL));
    assert_ok(larder_flush_prefix(cache, TEXT("other")));
    assert_value(cache, "name:1", "v");
    assert_value(cache, "tagged", "v");
}

Test(flush, has_taken_full_effect_before_the_primary_does_anything_more)
{
    const struct keys keys = {"k", 0, 20000};
    fill(cache, keys, 1, NULL);
    faults->stall.next = 1;
    pid_t flusher = child_fork();
    if (flusher == 0) {
        require(larder_flush(cache) == LARDER_OK);
        child_exit();
    }
    await_signal(primary, SIGSTOP);
    assert_number(count_present(cache, keys), 0);
    process_signal(primary, SIGCONT);
    child_join(flusher);
}
