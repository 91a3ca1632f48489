/* Counters and idempotency keys. */
#include <inttypes.h>

#include "api/common.h"

SERVED_SUITE(incr);

Test(incr, starts_from_zero_and_returns_each_new_value)
{
    assert_number(increment(cache, "n", 5), 5);
    assert_number(increment(cache, "n", -12), -7);
    assert_number(increment(cache, "n", 0), -7);
    assert_number(increment(cache, "n", 7), 0);
    assert_ok(larder_incr(cache, TEXT("n"), 3, NULL, NULL));
    assert_value(cache, "n", "3");
}

Test(incr, takes_any_delta_and_reads_back_as_decimal_text)
{
    const int64_t deltas[] = {
        0, 1, -1, -33, 128, INT32_MIN, UINT32_MAX, (INT64_C(1) << 53) + 1, INT64_MAX, INT64_MIN,
    };
    for (size_t i = 0; i < COUNT_OF(deltas); i++) {
        const char *text = text_of("%" PRId64, deltas[i]);
        assert_number(increment(cache, text, deltas[i]), deltas[i]);
        assert_value(cache, text, text);
        assert_number(info_of(cache, text).value_len, strlen(text));
    }
}

Test(incr, continues_from_a_stored_decimal_integer)
{
    const struct {
        const char *text;
        int64_t delta;
        int64_t sum;
    } cases[] = {
        {"0", 1, 1},
        {"99", 1, 100},
        {"-1", 1, 0},
        {"9223372036854775806", 1, INT64_MAX},
        {"9223372036854775807", INT64_MIN, -1},
        {"-9223372036854775807", -1, INT64_MIN},
        {"-9223372036854775808", INT64_MAX, -1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        put(cache, "n", cases[i].text);
        assert_number(increment(cache, "n", cases[i].delta), cases[i].sum);
    }
}

Test(incr, refuses_any_other_value_and_changes_nothing)
{
    const char *const values[] = {
        "",   "-",   "--1", "+1", " 1",    "1 ",       "1\n",
        "01", "-01", "00",  "-0", "1.0",   "1e3",      "0x10",
        "1-", "one", "1/",  "1:", "1,000", "\xd9\xa1", "99999999999999999999999x",
    };
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        put(cache, "n", values[i]);
        check(larder_incr(cache, TEXT("n"), 1, NULL, NULL) == LARDER_WRONG_TYPE, "%s", values[i]);
        assert_value(cache, "n", values[i]);
    }
    assert_ok(larder_set(cache, TEXT("n"), "1", 2, NULL));
    assert_refused(cache, larder_incr(cache, TEXT("n"), 1, NULL, NULL), LARDER_WRONG_TYPE, "\"n\"",
                   "not a decimal integer");
}

Test(incr, refuses_to_overflow_and_changes_nothing)
{
    const struct {
        const char *text;
        int64_t delta;
    } cases[] = {
        {"9223372036854775807", 1},  {"1", INT64_MAX},           {"-9223372036854775808", -1},
        {"-1", INT64_MIN},           {"9223372036854775808", 0}, {"-9223372036854775809", 0},
        {"18446744073709551617", 1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        int64_t value = 42;
        put(cache, "n", cases[i].text);
        uint64_t version = info_of(cache, "n").version;
        assert_refused(cache, larder_incr(cache, TEXT("n"), cases[i].delta, NULL, &value),
                       LARDER_OVERFLOW, "\"n\"", "overflow");
        assert_number(value, 42);
        assert_value(cache, "n", cases[i].text);
        assert_number(info_of(cache, "n").version, version);
    }
}

Test(incr, gives_ttl_if_new_only_to_a_counter_that_it_creates)
{
    const larder_incr_options options = {.ttl_if_new_ms = SECOND};
    int64_t value;
    assert_ok(larder_incr(cache, TEXT("n"), 1, &options, &value));
    time_advance(SECOND - 1);
    assert_ok(larder_incr(cache, TEXT("n"), 1, &options, &value));
    assert_number(value, 2);
    assert_number(ttl_of(cache, "n"), 1);

    time_advance(1);
    assert_ok(larder_incr(cache, TEXT("n"), 1, &options, &value));
    assert_number(value, 1);
    assert_number(ttl_of(cache, "n"), SECOND);

    put(cache, "lasting", "1");
    assert_ok(larder_incr(cache, TEXT("lasting"), 1, &options, &value));
    assert_number(ttl_of(cache, "lasting"), LARDER_NEVER);
}

Test(incr, keeps_the_original_expiry_tags_and_flags)
{
    put(cache, "n", "9", .ttl_ms = HOUR, TAGS("a", "b"), .user_flags = 7);
    time_advance(SECOND);
    assert_number(increment(cache, "n", 1), 10);
    larder_info info = info_of(cache, "n");
    assert_number(info.ttl_ms, HOUR - SECOND);
    assert_number(info.user_flags, 7);
    assert_number(info.tag_count, 2);
    assert_ok(larder_invalidate(cache, LIST("b"), NULL));
    assert_absent(cache, "n");
}

Test(incr, inherits_nothing_from_an_expired_entry)
{
    put(cache, "n", "no number", .ttl_ms = 1, TAGS("t"), .user_flags = 7);
    time_advance(1);
    assert_number(increment(cache, "n", 1), 1);
    larder_info info = info_of(cache, "n");
    cr_assert(info.ttl_ms == LARDER_NEVER && info.tag_count == 0 && info.user_flags == 0);
}

/* ---- Idempotency keys ----------------------------------------------------------------------- */

SERVED_SUITE(idempotency);

static larder_status try_once(larder *handle, const char *counter, const char *key, int64_t *value)
{
    larder_incr_options options = {.idempotency_key = key, .idempotency_key_len = strlen(key)};
    return larder_incr(handle, TEXT(counter), 1, &options, value);
}

static int64_t once(larder *handle, const char *counter, const char *key)
{
    int64_t value;
    assert_ok(try_once(handle, counter, key, &value));
    return value;
}

Test(idempotency, the_same_key_gets_the_first_value_and_is_not_applied_again)
{
    const larder_incr_options same = {.idempotency_key = "a", .idempotency_key_len = 1};
    int64_t value;
    assert_number(once(cache, "n", "a"), 1);
    assert_number(once(cache, "n", "b"), 2);
    assert_number(once(attach((larder_options){0}), "n", "a"), 1);
    assert_ok(larder_incr(cache, TEXT("n"), 100, &same, &value));
    assert_number(value, 1);
    assert_value(cache, "n", "2");
}

Test(idempotency, the_same_key_gets_the_first_error)
{
    put(cache, "text", "word");
    put(cache, "full", "9223372036854775807");
    assert_status(try_once(cache, "text", "a", NULL), LARDER_WRONG_TYPE);
    assert_status(try_once(cache, "full", "a", NULL), LARDER_OVERFLOW);
    put(cache, "text", "0");
    put(cache, "full", "0");
    assert_status(try_once(cache, "text", "a", NULL), LARDER_WRONG_TYPE);
    assert_status(try_once(cache, "full", "a", NULL), LARDER_OVERFLOW);
    assert_value(cache, "text", "0");
    assert_value(cache, "full", "0");
}

Test(idempotency, a_key_belongs_to_one_counter_in_one_namespace)
{
    larder *other = in_namespace("other");
    put(cache, "ab", "10");
    put(other, "a", "20");
    assert_number(once(cache, "a", "bc"), 1);
    assert_number(once(cache, "ab", "bc"), 11);
    assert_number(once(cache, "ab", "c"), 12);
    assert_number(once(other, "a", "bc"), 21);
}

Test(idempotency, a_key_is_any_bytes)
{
    const char zeros[3] = {0};
    for (size_t i = 0; i < 2 * sizeof zeros; i++) {
        larder_incr_options options = {0, zeros, 1 + i % sizeof zeros};
        int64_t value;
        assert_ok(larder_incr(cache, TEXT("n"), 1, &options, &value));
        assert_number(value, options.idempotency_key_len);
    }
}

Test(idempotency, a_key_lasts_sixty_seconds_from_its_first_use)
{
    assert_number(once(cache, "n", "a"), 1);
    time_advance(60 * SECOND - 1);
    assert_number(once(cache, "n", "a"), 1);
    time_advance(1);
    assert_number(once(cache, "n", "a"), 2);
    assert_number(once(cache, "n", "a"), 2);
}

Test(idempotency, a_key_outlives_its_counter)
{
    assert_number(once(cache, "n", "a"), 1);
    assert_ok(larder_delete(cache, TEXT("n")));
    assert_ok(larder_flush_all(cache));
    assert_number(stats_of(cache).idempotency_keys, 1);
    assert_number(once(cache, "n", "a"), 1);
    assert_absent(cache, "n");
}

static void use_every_key(unsigned index)
{
    (void)index;
    for (int i = 1; i <= 200; i++) {
        int64_t value;
        require(try_once(cache, "n", text_of("%d", i), &value) == LARDER_OK && value == i);
    }
}

Test(idempotency, workers_that_race_with_the_same_keys_apply_each_once)
{
    workers_run(4, use_every_key);
    assert_value(cache, "n", "200");
}

BARE_SUITE(idempotency_table);

static void use_keys(unsigned first, unsigned count)
{
    for (unsigned i = first; i < first + count; i++) {
        const char *key = text_of("%u", i);
        larder_write write = write_incr("n", 1);
        write.incr_options = &(larder_incr_options){0, TEXT(key)};
        submit(cache, write);
    }
    assert_ok(larder_sync(cache, NULL));
}

Test(idempotency_table, holds_100000_keys_by_default)
{
    time_freeze();
    serve((larder_config){0});
    use_keys(1, 100000);
    larder_stats stats = stats_of(cache);
    assert_number(stats.idempotency_keys_limit, 100000);
    assert_number(stats.idempotency_keys, 100000);
    assert_number(stats.idempotency_keys_dropped, 0);
    assert_number(once(cache, "n", "1"), 1);
    assert_number(once(cache, "n", "one more"), 100001);
    assert_number(stats_of(cache).idempotency_keys_dropped, 1);
}

Test(idempotency_table, drops_the_oldest_key_first_and_counts_it)
{
    time_freeze();
    serve((larder_config){.memory = SMALL_MEMORY, .idempotency_keys = 10});
    use_keys(1, 25);
    larder_stats stats = stats_of(cache);
    assert_number(stats.idempotency_keys, 10);
    assert_number(stats.idempotency_keys_dropped, 15);
    for (int i = 16; i <= 25; i++)
        assert_number(once(cache, "n", text_of("%d", i)), i);
    assert_number(once(cache, "n", "15"), 26);
}

Test(idempotency_table, makes_room_from_expired_keys_without_counting_them)
{
    time_freeze();
    serve((larder_config){.memory = SMALL_MEMORY, .idempotency_keys = 10});
    use_keys(1, 6);
    time_advance(30 * SECOND);
    use_keys(7, 4);
    time_advance(30 * SECOND);
    use_keys(1, 6);
    larder_stats stats = stats_of(cache);
    assert_number(stats.idempotency_keys, 10);
    assert_number(stats.idempotency_keys_dropped, 0);
    assert_number(stats.expirations, 0);
    assert_number(once(cache, "n", "7"), 7);
    assert_number(once(cache, "n", "1"), 11);
}

Test(idempotency_table, has_no_room_taken_by_calls_without_a_key)
{
    time_freeze();
    serve((larder_config){.memory = SMALL_MEMORY, .idempotency_keys = 1});
    assert_number(once(cache, "n", "a"), 1);
    for (int i = 0; i < 100; i++)
        increment(cache, "n", 1);
    assert_number(once(cache, "n", "a"), 1);
    assert_number(stats_of(cache).idempotency_keys_dropped, 0);
}

Test(idempotency_table, is_untouched_by_eviction)
{
    time_freeze();
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    use_keys(1, 100);
    fill(cache, (struct keys){"k", 0, 3000}, 10 * KIB, NULL);
    assert_absent(cache, "n");
    for (int i = 1; i <= 100; i++)
        assert_number(once(cache, "n", text_of("%d", i)), i);
}
