/* What does not fit in the buffer takes the socket, with the same results and in the same order. */
#include <inttypes.h>

#include <larder/limit.h>

#include "buffer/common.h"
#include "store/write_buffer.h"
#include "support/model.h"

BUFFER_SUITE(fallbacks);

static const char *large_text(void)
{
    static char text[MOST_BUFFERED + 1];
    return memset(text, 'x', MOST_BUFFERED);
}

Test(fallbacks, a_large_value)
{
    larder *writer = serve_buffered();
    assert_buffered(writer, put(writer, "k", "small"));
    assert_by_socket(writer, put(writer, "k", large_text()));
    assert_tiered("k", large_text());
    assert_by_socket(writer, assert_ok(larder_touch(writer, TEXT("k"), SECOND)));
    assert_tiered("k", large_text());
    assert_buffered(writer, put(writer, "k", "small again"));
    drain();
    assert_value(cache, "k", "small again");
}

Test(fallbacks, every_size_around_the_largest_record_is_whole)
{
    larder *writer = serve_buffered();
    int64_t before = requests_of(writer);
    for (size_t len = MOST_BUFFERED - 100; len <= MOST_BUFFERED; len++) {
        put(writer, "k", large_text() + MOST_BUFFERED - len, TAGS("red"));
        assert_ok(larder_touch(writer, TEXT("k"), HOUR));
        assert_number(strspn(tiered_value_of(cache, "k"), "x"), len);
        drain();
        assert_number(strspn(tiered_value_of(cache, "k"), "x"), len);
    }
    cr_assert(requests_of(writer) > before && requests_of(writer) < before + 200);
}

Test(fallbacks, a_value_over_the_limit_is_refused_and_changes_nothing)
{
    config.max_value = 4;
    larder *writer = serve_buffered();
    put(writer, "k", "9999");
    assert_status(larder_set(writer, TEXT("k"), TEXT("large"), NULL), LARDER_TOO_LARGE);
    assert_status(larder_incr(writer, TEXT("k"), 1, NULL, NULL), LARDER_TOO_LARGE);
    assert_contains(larder_errmsg(writer), "limit");
    assert_value(cache, "k", "9999");
}

Test(fallbacks, a_full_ring)
{
    config.write_buffer = SMALLEST_BUFFER;
    larder *writer = serve_buffered();
    larder_write add_one = {LARDER_OP_INCR, TEXT("n"), .delta = 1};
    int64_t count = 0;
    process_signal(primary, SIGSTOP);
    for (; requests_of(writer) < 10; count++)
        assert_ok(larder_submit(writer, &add_one, 1, 0, NULL));
    assert_value(cache, "n", text_of("%" PRId64, count - 10));
    process_signal(primary, SIGCONT);
    assert_number(incr(writer, "n", 1), count + 1);
    drain();
    assert_buffered(writer, assert_number(incr(writer, "n", 1), count + 2));
}

Test(fallbacks, a_crowded_slot)
{
    struct key keys[MOST_OTHERS + 2];
    larder *writer = serve_buffered();
    keys_in_one_slot(keys, COUNT_OF(keys));
    for (int64_t round = 1; round <= 3; round++) {
        for (int64_t i = 0; i <= MOST_OTHERS; i++)
            assert_buffered(writer, assert_number(incr(writer, keys[i].text, i), round * i));
    }
    assert_buffered(writer, assert_ok(larder_delete(writer, TEXT(keys[0].text))));
    assert_absent(cache, keys[MOST_OTHERS + 1].text);
    assert_by_socket(writer, incr(writer, keys[MOST_OTHERS + 1].text, 3 * (MOST_OTHERS + 1)));
    assert_absent(cache, keys[0].text);
    for (size_t i = 1; i < COUNT_OF(keys); i++)
        assert_value(cache, keys[i].text, text_of("%zu", 3 * i));
}

Test(fallbacks, an_idempotency_key)
{
    const larder_incr_options once = {0, TEXT("request")};
    const larder_limit_options admit_once = {0, TEXT("request")};
    const larder_rate rate = {10, HOUR};
    larder_decision made;
    int64_t value;
    larder *writer = serve_buffered();
    assert_buffered(writer, incr(writer, "n", 1));
    assert_buffered(writer, assert_ok(larder_limit(writer, TEXT("ip"), &rate, NULL, NULL)));
    for (int i = 0; i < 2; i++) {
        assert_by_socket(writer, assert_ok(larder_incr(writer, TEXT("n"), 1, &once, &value)));
        assert_number(value, 2);
        assert_ok(larder_limit(writer, TEXT("ip"), &rate, &admit_once, &made));
        assert_number(made.remaining, 8);
    }
    assert_buffered(writer, assert_number(incr(writer, "n", 1), 3));
}

Test(fallbacks, an_entry_on_disk)
{
    config.max_entries = MEMORY_ENTRIES;
    larder *writer = serve_buffered();
    for (int i = 0; i < 5; i++)
        put(cache, text_of("k%d", i), "5");
    evict_to_files();
    assert_tier("k0", "disk");
    assert_by_socket(writer, assert_number(incr(writer, "k0", 1), 6));
    assert_status(larder_add(writer, TEXT("k1"), TEXT("new"), NULL), LARDER_EXISTS);
    assert_by_socket(writer, assert_ok(larder_touch(writer, TEXT("k2"), SECOND)));
    assert_by_socket(writer, assert_ok(larder_delete(writer, TEXT("k3"))));
    assert_by_socket(writer, put(writer, "k4", "new"));
    assert_buffered(writer, assert_number(incr(writer, "k0", 1), 7));
    restart(CRASH_AND_LOSE_REGION);
    assert_tiered("k1", "5");
    assert_tiered("k0", "(miss)");
    assert_tiered("k3", "(miss)");
    assert_tiered("k4", "(miss)");
}

Test(fallbacks, an_entry_in_a_snapshot_is_not_revived_by_it)
{
    larder *writer = serve_buffered();
    put(writer, "changed", "old");
    put(writer, "kept", "old");
    snapshot();
    assert_by_socket(writer, put(writer, "changed", "new"));
    assert_buffered(writer, put(writer, "changed", "newer"));
    restart(CRASH_AND_LOSE_REGION);
    assert_tiered("kept", "old");
    assert_tiered("changed", "(miss)");
}

Test(fallbacks, no_ring_is_free)
{
    larder *writers[64];
    size_t count = 0;
    config.write_buffer = SMALLEST_BUFFER;
    serve();
    do {
        writers[count] = attach_as(LARDER_WRITES_BUFFERED);
        assert_number(incr(writers[count], "n", 1), count + 1);
    } while (requests_of(writers[count++]) == 0);
    larder_stats stats = stats_of(cache);
    assert_number(stats.write_buffer_workers, count - 1);
    assert_number(stats.write_buffer_memory, stats.write_buffer_limit);
    assert_number(lines_with(logged, LARDER_LOG_WARNING, "rings of the write buffer are in use"),
                  1);

    larder_close(writers[0]);
    larder *next = attach_as(LARDER_WRITES_BUFFERED);
    assert_buffered(next, assert_number(incr(next, "n", 1), count + 1));
}

Test(fallbacks, a_write_does_not_pass_an_earlier_one_that_is_waiting_for_the_primary)
{
    larder *writer = serve_buffered();
    process_signal(primary, SIGSTOP);
    submit(writer, (larder_write){LARDER_OP_SET, TEXT("k"), TEXT(large_text())});
    submit(writer, (larder_write){LARDER_OP_SET, TEXT("k"), TEXT("later")});
    submit(writer, (larder_write){LARDER_OP_INVALIDATE, TAGS("red")});
    submit(writer, (larder_write){LARDER_OP_SET, TEXT("tagged"), TEXT("later"),
                                  &(larder_set_options){TAGS("red")}});
    assert_absent(cache, "k");
    process_signal(primary, SIGCONT);
    assert_ok(larder_sync(writer, NULL));
    assert_value(cache, "k", "later");
    assert_value(cache, "tagged", "later");

    larder_item items[] = {
        {TEXT("k"), TEXT("first")}, {TEXT("k"), TEXT(large_text())}, {TEXT("k"), TEXT("last")}};
    assert_requests(writer, 2, assert_ok(larder_set_many(writer, items, COUNT_OF(items))));
    assert_value(cache, "k", "last");
}

Test(fallbacks, any_mix_of_the_two_ways_agrees_with_a_model)
{
    static struct model model;
    config.memory = 256 * KIB;
    config.write_buffer = SMALLEST_BUFFER;
    switches->passes_wait = false;
    model_open(&model, serve_buffered(), 14);
    for (int i = 0; i < 5000; i++)
        model_step(&model);
    model_compare(&model);
    assert_agrees(&model);
    model_close(&model);
    larder_stats stats = stats_of(cache);
    cr_assert(stats.buffered_writes > 100 && stats.socket_writes > 100 && stats.evictions > 0);
    assert_sound();
}
