/* Malformed arguments get a status and a sentence. */
#include <larder/object.h>

#include "api/common.h"

SERVED_SUITE(arguments);

#define assert_invalid(handle, call, word) assert_refused(handle, call, LARDER_INVALID, word)

Test(arguments, every_call_refuses_a_null_handle)
{
    char buf[8];
    void *value;
    larder *other;
    larder_cursor *cursor;
    larder_info info;
    larder_stats stats;
    msgpack_unpacked object = {0};
    int64_t number;
    size_t count;
    int fd;
    const larder_status statuses[] = {
        larder_open_namespace(NULL, "a", &other),
        larder_get(NULL, TEXT("k"), buf, sizeof buf, NULL),
        larder_get_alloc(NULL, TEXT("k"), &value, NULL),
        larder_get_info(NULL, TEXT("k"), buf, sizeof buf, &info),
        larder_get_many(NULL, NULL, 0),
        larder_has(NULL, TEXT("k")),
        larder_ttl(NULL, TEXT("k"), &number),
        larder_inspect(NULL, TEXT("k"), NULL),
        larder_set(NULL, TEXT("k"), TEXT("v"), NULL),
        larder_add(NULL, TEXT("k"), TEXT("v"), NULL),
        larder_replace(NULL, TEXT("k"), TEXT("v"), NULL),
        larder_cas(NULL, TEXT("k"), TEXT("v"), 1, NULL),
        larder_touch(NULL, TEXT("k"), 1),
        larder_delete(NULL, TEXT("k")),
        larder_set_many(NULL, NULL, 0),
        larder_delete_many(NULL, NULL, 1, &count),
        larder_flush(NULL),
        larder_flush_prefix(NULL, TEXT("k")),
        larder_flush_all(NULL),
        larder_incr(NULL, TEXT("k"), 1, NULL, &number),
        larder_invalidate(NULL, LIST("t"), NULL),
        larder_tag_time(NULL, LIST("t"), &number),
        larder_record_tag_time(NULL, LIST("t"), 0),
        larder_cursor_open(NULL, NULL, &cursor),
        larder_get_stats(NULL, &stats),
        larder_submit(NULL, NULL, 0, 0, NULL),
        larder_sync(NULL, NULL),
        larder_poll(NULL, NULL, 0, &count),
        larder_poll_fd(NULL, &fd),
        larder_set_object(NULL, TEXT("k"), &object.data, NULL),
        larder_get_object(NULL, TEXT("k"), NULL),
        larder_stop(NULL, 0),
    };
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        check(statuses[i] == LARDER_INVALID, "call %zu", i);
    assert_contains(larder_errmsg(NULL), "handle is NULL");

    larder_close(NULL);
    larder_cursor_close(NULL);
    larder_primary_close(NULL);
    assert_number(larder_primary_pid(NULL), 0);
    assert_number(larder_max_value(NULL), 0);
}

Test(arguments, null_is_refused_where_bytes_or_a_list_are_promised)
{
    char buf[8];
    put(cache, "k", "v");
    assert_invalid(cache, larder_get(cache, NULL, 1, buf, sizeof buf, NULL), "key is NULL");
    assert_invalid(cache, larder_get(cache, TEXT("k"), NULL, 8, NULL), "buffer is NULL");
    assert_invalid(cache, larder_get_many(cache, NULL, 1), "reads is NULL");
    assert_invalid(cache, larder_delete(cache, NULL, 1), "key is NULL");
    assert_invalid(cache, larder_set(cache, TEXT("k"), NULL, 1, NULL), "value is NULL");
    assert_invalid(cache, larder_set_many(cache, NULL, 1), "items is NULL");
    assert_invalid(cache, larder_flush_prefix(cache, NULL, 1), "prefix is NULL");
    assert_invalid(cache, larder_invalidate(cache, NULL, 1, NULL), "tags is NULL");
    assert_invalid(cache, larder_invalidate(cache, LIST("t", NULL), NULL), "tag is NULL");
    assert_invalid(cache, larder_submit(cache, NULL, 1, 0, NULL), "writes is NULL");
    assert_invalid(cache, larder_set_object(cache, TEXT("k"), NULL, NULL), "object is NULL");
    assert_value(cache, "k", "v");
}

Test(arguments, null_is_refused_for_a_result_that_is_not_optional)
{
    larder_cursor *cursor;
    const void *key;
    size_t len;
    put(cache, "k", "v");
    assert_invalid(NULL, larder_open(sandbox_cache, NULL, NULL), "handle is NULL");
    assert_invalid(NULL, larder_primary_spawn(sandbox_cache, NULL, NULL), "primary is NULL");
    assert_invalid(NULL, larder_parse_duration("1", NULL), "duration");
    assert_invalid(NULL, larder_parse_size(NULL, &(uint64_t){0}), "size");
    assert_invalid(NULL, larder_config_set(NULL, "memory", "1M"), "config");
    assert_invalid(NULL, larder_cursor_next(NULL, &key, &len, NULL), "cursor is NULL");
    assert_invalid(cache, larder_open_namespace(cache, "a", NULL), "handle is NULL");
    assert_invalid(cache, larder_get_alloc(cache, TEXT("k"), NULL, NULL), "value is NULL");
    assert_invalid(cache, larder_inspect(cache, TEXT("k"), NULL), "info is NULL");
    assert_invalid(cache, larder_get_object(cache, TEXT("k"), NULL), "object is NULL");
    assert_invalid(cache, larder_tag_time(cache, LIST("t"), NULL), "time is NULL");
    assert_invalid(cache, larder_get_stats(cache, NULL), "statistics is NULL");
    assert_invalid(cache, larder_poll(cache, NULL, 1, &len), "completions");
    assert_invalid(cache, larder_poll_fd(cache, NULL), "descriptor is NULL");
    assert_invalid(cache, larder_cursor_open(cache, NULL, NULL), "cursor is NULL");
    assert_ok(larder_cursor_open(cache, NULL, &cursor));
    assert_invalid(cache, larder_cursor_next(cursor, NULL, &len, NULL), "key");
    larder_cursor_close(cursor);
}

Test(arguments, an_empty_list_may_be_null)
{
    size_t count = 1;
    assert_ok(larder_get_many(cache, NULL, 0));
    assert_ok(larder_set_many(cache, NULL, 0));
    assert_ok(larder_delete_many(cache, NULL, 0, &count));
    assert_number(count, 0);
    assert_ok(larder_submit(cache, NULL, 0, 0, NULL));
    assert_ok(larder_record_tag_time(cache, NULL, 0, 0));
}

Test(arguments, a_reserved_field_must_be_zero)
{
    larder *handle;
    larder_cursor *cursor;
    const larder_write write = {LARDER_OP_SET, TEXT("k"), .reserved[1] = 1};
    const larder_options options = {.reserved[2] = 1};
    const larder_set_options set = {.reserved[4] = 1};
    const larder_incr_options incr = {.reserved[3] = 1};
    const larder_cursor_options listing = {.reserved[3] = 1};
    assert_invalid(NULL, larder_open(sandbox_cache, &options, &handle), "larder_options.reserved");
    assert_invalid(NULL, larder_open(sandbox_cache, &(larder_options){.reserved[0] = 1}, &handle),
                   "larder_options.reserved");
    assert_invalid(NULL, larder_open(sandbox_cache, &(larder_options){.flags = 1U << 31}, &handle),
                   "larder_options.flags");
    assert_invalid(cache, larder_set(cache, TEXT("k"), TEXT("v"), &set), "set_options.reserved");
    assert_invalid(cache, larder_incr(cache, TEXT("k"), 1, &incr, NULL), "incr_options.reserved");
    assert_invalid(cache, larder_cursor_open(cache, &listing, &cursor), "cursor_options.reserved");
    assert_invalid(cache, larder_submit(cache, &write, 1, 0, NULL), "larder_write.reserved");
    assert_number(stats_of(cache).writes, 0);
}

Test(arguments, an_unknown_flag_or_choice_is_refused)
{
    const uint32_t unknown = UINT32_C(1) << 31;
    const larder_options options = {.start = (larder_start)99};
    const larder_set_options set = {.flags = unknown};
    const larder_write write = {(larder_op)99, TEXT("k")};
    larder *handle;
    assert_invalid(NULL, larder_open(sandbox_cache, &options, &handle), "start is 99");
    assert_invalid(cache, larder_set(cache, TEXT("k"), TEXT("v"), &set), "flags");
    assert_invalid(cache, larder_submit(cache, &write, 1, 0, NULL), "op is 99");
    assert_invalid(cache, larder_submit(cache, NULL, 0, unknown, NULL), "flags");
    assert_invalid(cache, larder_stop(cache, unknown), "flags");
    assert_number(stats_of(cache).writes, 0);
}

Test(arguments, an_idempotency_key_needs_both_its_bytes_and_its_length)
{
    const larder_incr_options no_length = {.idempotency_key = "a"};
    const larder_incr_options no_bytes = {.idempotency_key_len = 1};
    assert_invalid(cache, larder_incr(cache, TEXT("n"), 1, &no_length, NULL), "key is 0 bytes");
    assert_invalid(cache, larder_incr(cache, TEXT("n"), 1, &no_bytes, NULL), "key is NULL");
    assert_absent(cache, "n");
}

Test(arguments, each_handle_keeps_its_own_sentence)
{
    larder *other = attach((larder_options){0});
    assert_status(larder_touch(cache, TEXT("mine"), 1), LARDER_MISS);
    assert_refused(other, larder_touch(other, TEXT("theirs"), 1), LARDER_MISS, "\"theirs\"");
    assert_contains(larder_errmsg(cache), "\"mine\"");
}
