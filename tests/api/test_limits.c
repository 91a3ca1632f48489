/* Each limit at its edge, and the sentence that gives the limit and the actual size. */
#include <signal.h>
#include <stdlib.h>

#include "api/common.h"

SERVED_SUITE(limits);

/* With the primary stopped, only a call that is refused at once can return. */
static void stop_answering(void)
{
    process_signal(primary, SIGSTOP);
}

static void assert_every_call_refuses_key(size_t len, larder_status status)
{
    const char *key = repeated('k', len);
    const char *size = text_of("key is %zu bytes", len);
    const char *range = "1 to 65535";
    char buf[8];
    void *value;
    larder_info info;
    larder_item item = {key, len};
    larder_write write = {LARDER_OP_DELETE, key, len};
    const larder_status statuses[] = {
        larder_get(cache, key, len, buf, sizeof buf, NULL),
        larder_get_alloc(cache, key, len, &value, NULL),
        larder_get_info(cache, key, len, buf, sizeof buf, &info),
        larder_get_many(cache, &(larder_read){key, len, buf, sizeof buf}, 1),
        larder_inspect(cache, key, len, &info),
        larder_ttl(cache, key, len, &info.ttl_ms),
        larder_add(cache, key, len, TEXT("v"), NULL),
        larder_replace(cache, key, len, TEXT("v"), NULL),
        larder_cas(cache, key, len, TEXT("v"), 1, NULL),
        larder_touch(cache, key, len, 1),
        larder_delete(cache, key, len),
        larder_incr(cache, key, len, 1, NULL, NULL),
        larder_set_many(cache, &item, 1),
        larder_delete_many(cache, &item, 1, NULL),
        larder_submit(cache, &write, 1, 0, NULL),
    };
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        check(statuses[i] == status, "call %zu", i);
    assert_refused(cache, larder_has(cache, key, len), status, size, range);
    assert_refused(cache, set_text(cache, key, "v"), status, size, range);
}

Test(limits, a_key_is_1_to_65535_bytes)
{
    char *longest = repeated('k', LARDER_MAX_KEY_LEN);
    put(cache, "k", "shortest");
    put(cache, longest, "longest");
    assert_value(cache, "k", "shortest");
    assert_value(cache, longest, "longest");
    longest[LARDER_MAX_KEY_LEN - 1] = 'j';
    assert_absent(cache, longest);

    stop_answering();
    assert_every_call_refuses_key(0, LARDER_INVALID);
    assert_every_call_refuses_key(LARDER_MAX_KEY_LEN + 1, LARDER_TOO_LARGE);
}

Test(limits, a_value_is_at_most_a_mebibyte_by_default)
{
    assert_ok(set_text(cache, "k", repeated('v', MIB)));
    stop_answering();
    assert_number(larder_max_value(cache), MIB);
    assert_refused(cache, set_text(cache, "k", repeated('v', MIB + 1)), LARDER_TOO_LARGE,
                   "value is 1048577 bytes", "1048576");
    assert_refused(cache, larder_set(cache, TEXT("k"), "v", SIZE_MAX, NULL), LARDER_TOO_LARGE,
                   text_of("%zu", SIZE_MAX));
}

static larder_status set_with_tags(const char *const *tags, size_t count)
{
    return larder_set(cache, TEXT("k"), TEXT("v"), &(larder_set_options){0, tags, count});
}

Test(limits, an_entry_has_at_most_255_tags_and_an_invalidation_may_name_more)
{
    const char *tags[LARDER_MAX_TAGS + 1];
    for (size_t i = 0; i < COUNT_OF(tags); i++)
        tags[i] = repeated('t', i + 1);
    assert_ok(set_with_tags(tags, LARDER_MAX_TAGS));
    assert_number(info_of(cache, "k").tag_count, LARDER_MAX_TAGS);
    assert_ok(larder_invalidate(cache, tags, COUNT_OF(tags), NULL));
    assert_absent(cache, "k");
    stop_answering();
    assert_refused(cache, set_with_tags(tags, COUNT_OF(tags)), LARDER_TOO_LARGE, "256 tags", "255");
}

Test(limits, a_tag_is_1_to_1024_bytes)
{
    const char *longest = repeated('t', LARDER_MAX_TAG_LEN);
    assert_ok(set_with_tags(LIST("t", longest)));
    assert_ok(larder_invalidate(cache, LIST(longest), NULL));
    assert_absent(cache, "k");

    stop_answering();
    for (size_t len = 0; len <= LARDER_MAX_TAG_LEN + 1; len += LARDER_MAX_TAG_LEN + 1) {
        const char *tag = repeated('t', len);
        const char *size = text_of("tag is %zu bytes; it must be 1 to 1024", len);
        larder_status status = len == 0 ? LARDER_INVALID : LARDER_TOO_LARGE;
        larder_cursor *cursor;
        int64_t time_ms;
        assert_refused(cache, set_with_tags(LIST("t", tag)), status, size);
        assert_refused(cache, larder_invalidate(cache, LIST(tag), NULL), status, size);
        assert_refused(cache, larder_tag_time(cache, LIST(tag), &time_ms), status, size);
        assert_refused(cache, larder_record_tag_time(cache, LIST(tag), 0), status, size);
        assert_refused(cache,
                       larder_cursor_open(cache, &(larder_cursor_options){.tag = tag}, &cursor),
                       status, size);
    }
}

Test(limits, an_invalidation_too_large_to_record_kills_nothing)
{
    const size_t count = 1000;
    const char **tags = scratch(count * sizeof *tags);
    tags[0] = repeated('t', LARDER_MAX_TAG_LEN);
    for (size_t i = 1; i < count; i++)
        tags[i] = tags[0] + i % 8;
    uint64_t killed;
    assert_ok(set_with_tags(tags, 1));
    assert_refused(cache, larder_invalidate(cache, tags, count, NULL), LARDER_TOO_LARGE, "limit");
    assert_refused(cache, larder_invalidate(cache, tags, count, &killed), LARDER_TOO_LARGE,
                   "limit");
    assert_value(cache, "k", "v");
}

Test(limits, a_namespace_is_1_to_255_bytes)
{
    larder *handle;
    put(in_namespace(repeated('n', LARDER_MAX_NAMESPACE_LEN)), "k", "v");
    assert_value(attach((larder_options){.ns = repeated('n', LARDER_MAX_NAMESPACE_LEN)}), "k", "v");

    stop_answering();
    for (size_t len = 0; len <= LARDER_MAX_NAMESPACE_LEN + 1; len += LARDER_MAX_NAMESPACE_LEN + 1) {
        const larder_options options = {.ns = repeated('n', len), .timeout_ms = ENDLESS};
        const char *size = text_of("namespace is %zu bytes; it must be 1 to 255", len);
        larder_status status = len == 0 ? LARDER_INVALID : LARDER_TOO_LARGE;
        assert_refused(cache, larder_open_namespace(cache, options.ns, &handle), status, size);
        assert_refused(NULL, larder_open(sandbox_cache, &options, &handle), status, size);
    }
}

Test(limits, a_duration_is_never_negative_and_at_most_365_days)
{
    const int64_t refused[] = {-1, INT64_MIN, LARDER_MAX_DURATION_MS + 1, LARDER_NEVER - 1};
    stop_answering();
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        int64_t ms = refused[i];
        larder_status status = ms < 0 ? LARDER_INVALID : LARDER_TOO_LARGE;
        const char *actual = text_of("is %lld ms", (long long)ms);
        larder *handle;
        assert_refused(cache, larder_set(cache, TEXT("k"), TEXT("v"), &(larder_set_options){ms}),
                       status, actual, "365 days");
        assert_refused(cache, larder_touch(cache, TEXT("k"), ms), status, actual, "365 days");
        assert_refused(cache, larder_incr(cache, TEXT("k"), 1, &(larder_incr_options){ms}, NULL),
                       status, actual, "365 days");
        assert_refused(NULL,
                       larder_open(sandbox_cache, &(larder_options){.timeout_ms = ms}, &handle),
                       status, actual, "365 days");
    }
}

Test(limits, a_tags_time_is_never_negative)
{
    assert_refused(cache, larder_record_tag_time(cache, LIST("t"), -1), LARDER_INVALID, "negative");
}

Test(limits, a_prefix_or_an_idempotency_key_is_no_longer_than_a_key)
{
    const char *text = repeated('k', LARDER_MAX_KEY_LEN + 1);
    larder_incr_options options = {0, text, LARDER_MAX_KEY_LEN};
    larder_cursor *cursor;
    assert_ok(larder_incr(cache, text, LARDER_MAX_KEY_LEN, 1, &options, NULL));

    stop_answering();
    options.idempotency_key_len++;
    assert_refused(cache, larder_incr(cache, TEXT("n"), 1, &options, NULL), LARDER_TOO_LARGE,
                   "idempotency key is 65536 bytes", "65535");
    assert_refused(cache, larder_flush_prefix(cache, TEXT(text)), LARDER_TOO_LARGE,
                   "prefix is 65536 bytes", "65535");
    assert_refused(cache, larder_cursor_open(cache, &(larder_cursor_options){TEXT(text)}, &cursor),
                   LARDER_TOO_LARGE, "prefix is 65536 bytes", "65535");
}

BARE_SUITE(set_limits);

static larder_set_options most_tags(void)
{
    const char **tags = scratch(LARDER_MAX_TAGS * sizeof *tags);
    for (size_t i = 0; i < LARDER_MAX_TAGS; i++)
        tags[i] = repeated((char)(i + 1), LARDER_MAX_TAG_LEN);
    return (larder_set_options){.tags = tags, .tag_count = LARDER_MAX_TAGS};
}

Test(set_limits, an_entry_may_be_at_every_limit_at_once)
{
    serve((larder_config){0});
    larder *handle = in_namespace(repeated('n', LARDER_MAX_NAMESPACE_LEN));
    const larder_set_options options = most_tags();
    const char *key = repeated('k', LARDER_MAX_KEY_LEN);
    char *value = scratch(MIB);
    char *buf = scratch(MIB);
    random_bytes(1, value, MIB);
    assert_ok(larder_set(handle, TEXT(key), value, MIB, &options));
    assert_ok(larder_touch(handle, TEXT(key), HOUR));

    larder_info info;
    uint64_t killed;
    assert_ok(larder_get_info(handle, TEXT(key), buf, MIB, &info));
    cr_assert(info.value_len == MIB && memcmp(buf, value, MIB) == 0);
    assert_number(info.tag_count, LARDER_MAX_TAGS);
    for (size_t i = 0; i < LARDER_MAX_TAGS; i++)
        check(strcmp(info.tags[i], options.tags[i]) == 0);
    assert_ok(larder_invalidate(handle, options.tags, options.tag_count, &killed));
    assert_number(killed, 1);
}

Test(set_limits, an_entry_too_large_for_a_small_cache_is_refused_with_the_reason)
{
    serve((larder_config){.memory = MIB});
    const larder_set_options options = most_tags();
    assert_refused(cache, larder_set(cache, TEXT("k"), TEXT("v"), &options), LARDER_TOO_LARGE,
                   "memory", "limit");
}

Test(set_limits, the_limit_on_a_value_can_be_raised)
{
    void *value;
    const char *stored = repeated('v', 4 * MIB + 1);
    serve((larder_config){.memory = 16 * MIB, .max_value = 4 * MIB});
    assert_ok(larder_set(cache, TEXT("k"), stored, 4 * MIB, NULL));
    assert_refused(cache, set_text(cache, "k", stored), LARDER_TOO_LARGE, "4194305", "4194304");
    assert_ok(larder_get_alloc(cache, TEXT("k"), &value, NULL));
    check(strcmp(value, stored + 1) == 0);
    free(value);
}

Test(set_limits, a_lowered_limit_on_a_value_binds_a_counter_too)
{
    serve((larder_config){.memory = MIB, .max_value = 2});
    put(cache, "n", "99");
    assert_refused(cache, set_text(cache, "n", "100"), LARDER_TOO_LARGE, "3 bytes", "limit is 2");
    assert_refused(cache, larder_incr(cache, TEXT("n"), 1, NULL, NULL), LARDER_TOO_LARGE, "3 bytes",
                   "limit is 2");
    assert_value(cache, "n", "99");
}
