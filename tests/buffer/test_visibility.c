/* Whatever has to come after a buffered write does so, though no pass has applied it. */
#include <larder/flight.h>

#include "buffer/common.h"

BUFFER_SUITE(visibility);

static larder *writer;

/* Leaves "a1", "a2" and "b1", which is red, and a deletion of "gone", all in the buffer. */
static void buffer_some(void)
{
    writer = serve_buffered();
    put(cache, "a1", "old", TAGS("red"));
    put(cache, "gone", "old", TAGS("red"));
    put(writer, "a1", "new");
    put(writer, "a2", "new");
    put(writer, "b1", "new", TAGS("red"));
    assert_ok(larder_delete(writer, TEXT("gone")));
    assert_number(requests_of(writer), 0);
}

/* A letter for each of the four keys: its value's first, or '-'. */
static const char *state(void)
{
    static char letters[5];
    const char *const keys[] = {"a1", "a2", "b1", "gone"};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        const char *value = tiered_value_of(cache, keys[i]);
        letters[i] = (char)(strcmp(value, "(miss)") == 0 ? '-' : value[0]);
    }
    return letters;
}

static void assert_state_lasts(const char *expected)
{
    cr_assert_str_eq(state(), expected);
    drain();
    cr_assert_str_eq(state(), expected);
}

static unsigned count_listed(larder_cursor_options options)
{
    larder_cursor *cursor;
    const void *key;
    size_t len;
    unsigned count = 0;
    options.flags |= LARDER_CURSOR_VALUES;
    assert_ok(larder_cursor_open(cache, &options, &cursor));
    for (; larder_cursor_next(cursor, &key, &len, NULL) == LARDER_OK; count++)
        check(len == 2 && memcmp(larder_cursor_value(cursor), "new", 3) == 0);
    larder_cursor_close(cursor);
    return count;
}

Test(visibility, to_a_listing_with_no_primary_running)
{
    buffer_some();
    process_signal(primary, SIGSTOP);
    assert_number(count_listed((larder_cursor_options){0}), 3);
    assert_number(count_listed((larder_cursor_options){TEXT("a")}), 2);
    assert_number(count_listed((larder_cursor_options){.tag = "red"}), 1);
    assert_number(count_listed((larder_cursor_options){.flags = LARDER_CURSOR_MEMORY_ONLY}), 3);
}

Test(visibility, to_a_listing_once_each_while_they_are_being_applied)
{
    enum {
        KEYS = 300
    };
    writer = serve_buffered();
    for (int round = 0; round < 20; round++) {
        assert_ok(larder_flush(cache));
        for (int i = 0; i < KEYS; i++)
            assert_ok(larder_set(writer, &(uint16_t){(uint16_t)i}, 2, TEXT("new"), NULL));
        request_pass(writer);
        assert_number(count_listed((larder_cursor_options){0}), KEYS);
    }
}

Test(visibility, to_statistics)
{
    buffer_some();
    assert_number(stats_of(cache).entries, 3);
}

Test(visibility, to_a_snapshot)
{
    buffer_some();
    snapshot();
    restart(CRASH_AND_LOSE_REGION);
    assert_state_lasts("nnn-");
}

Test(visibility, to_an_invalidation)
{
    buffer_some();
    assert_ok(larder_invalidate(cache, LIST("red"), NULL));
    assert_state_lasts("nn--");
}

Test(visibility, to_an_invalidation_that_counts)
{
    uint64_t removed;
    buffer_some();
    assert_ok(larder_invalidate(cache, LIST("red"), &removed));
    assert_number(removed, 1);
    assert_state_lasts("nn--");
}

Test(visibility, to_an_invalidation_whose_stamp_is_dropped)
{
    buffer_some();
    assert_ok(larder_invalidate(cache, LIST("red"), NULL));
    for (int i = 0; i < 2000; i++)
        assert_ok(larder_invalidate(cache, LIST(text_of("unrelated-%d", i)), NULL));
    assert_state_lasts("nn--");
    cr_assert_gt(stats_of(cache).tag_records_dropped, 0);
}

Test(visibility, to_each_kind_of_flush_and_not_to_an_earlier_one)
{
    buffer_some();
    assert_ok(larder_flush_prefix(cache, TEXT("a")));
    cr_assert_str_eq(state(), "--n-");
    assert_buffered(writer, put(writer, "a1", "later"));
    cr_assert_str_eq(state(), "l-n-");
    assert_ok(larder_flush(cache));
    assert_buffered(writer, assert_ok(larder_add(writer, TEXT("a2"), TEXT("later"), NULL)));
    cr_assert_str_eq(state(), "-l--");
    assert_ok(larder_flush_all(cache));
    assert_buffered(writer, assert_number(incr(writer, "b1", 1), 1));
    assert_state_lasts("--1-");
}

Test(visibility, to_a_write_that_may_not_evict)
{
    config.max_entries = 3;
    buffer_some();
    larder_set_options options = {.flags = LARDER_SET_NO_EVICT};
    assert_status(larder_set(cache, TEXT("k"), TEXT("v"), &options), LARDER_FULL);
}

/* ---- Loads ---------------------------------------------------------------------------------- */

static larder_flight begin_load(const char *key)
{
    larder_flight flight;
    assert_ok(larder_flight_begin(cache, TEXT(key), NULL, &flight));
    check(flight.leads);
    return flight;
}

static larder_status end_load(const larder_flight *flight)
{
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_STORE, TEXT("loaded")};
    return larder_flight_end(cache, flight, &ending, NULL);
}

Test(visibility, to_a_load_that_begins_later)
{
    larder_flight flight;
    buffer_some();
    larder_flight_options if_absent = {.flags = LARDER_FLIGHT_IF_VERSION};
    assert_status(larder_flight_begin(cache, TEXT("a2"), &if_absent, &flight), LARDER_CHANGED);
    assert_ok(larder_flight_begin(cache, TEXT("gone"), &if_absent, &flight));
    assert_ok(end_load(&flight));
    assert_state_lasts("nnnl");
}

Test(visibility, a_buffered_write_overtakes_a_slow_load_whether_or_not_it_has_been_applied)
{
    writer = serve_buffered();
    for (int is_applied = 0; is_applied <= 1; is_applied++) {
        assert_ok(larder_flush(cache));
        larder_flight flights[] = {begin_load("a1"), begin_load("a2"), begin_load("b1"),
                                   begin_load("gone")};
        put(writer, "a1", "new");
        incr(writer, "a2", 1);
        put(writer, "b1", "new");
        assert_ok(larder_touch(writer, TEXT("b1"), HOUR));
        assert_status(larder_delete(writer, TEXT("gone")), LARDER_MISS);
        if (is_applied)
            drain();
        for (size_t i = 0; i < COUNT_OF(flights); i++)
            assert_status(end_load(&flights[i]), LARDER_CHANGED);
        assert_state_lasts("n1n-");
    }
    assert_number(requests_of(writer), 0);
}

Test(visibility, a_touch_or_a_refused_write_overtakes_no_load)
{
    buffer_some();
    larder_flight flight = begin_load("a1");
    assert_ok(larder_touch(writer, TEXT("a1"), HOUR));
    assert_status(larder_add(writer, TEXT("a1"), TEXT("refused"), NULL), LARDER_EXISTS);
    assert_ok(end_load(&flight));
    assert_state_lasts("lnn-");
}
