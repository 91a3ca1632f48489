/* The reading calls. */
#include <signal.h>
#include <stdlib.h>

#include "api/common.h"

SERVED_SUITE(reading);

Test(reading, get_copies_the_value_and_gives_its_length)
{
    char buf[16];
    size_t len = 0;
    put(cache, "greeting", "hello");
    assert_ok(larder_get(cache, TEXT("greeting"), buf, sizeof buf, &len));
    assert_number(len, 5);
    cr_assert_arr_eq(buf, "hello", 5);
    assert_ok(larder_get(cache, TEXT("greeting"), buf, sizeof buf, NULL));
}

Test(reading, every_form_misses_an_absent_key)
{
    char buf[16];
    void *value = buf;
    larder_info info;
    int64_t ttl_ms;
    put(cache, "key", "v");
    assert_status(larder_get(cache, TEXT("ke"), buf, sizeof buf, NULL), LARDER_MISS);
    assert_status(larder_get_info(cache, TEXT("keys"), buf, sizeof buf, &info), LARDER_MISS);
    assert_status(larder_has(cache, TEXT("Key")), LARDER_MISS);
    assert_status(larder_ttl(cache, TEXT("other"), &ttl_ms), LARDER_MISS);
    assert_status(larder_inspect(cache, TEXT("other"), &info), LARDER_MISS);
    assert_status(larder_get_alloc(cache, TEXT("other"), &value, NULL), LARDER_MISS);
    cr_assert_null(value);
}

Test(reading, a_short_buffer_reports_the_length_needed_and_is_not_overrun)
{
    char buf[8] = "#######";
    size_t len = 0;
    put(cache, "k", "hello");
    assert_status(larder_get(cache, TEXT("k"), buf, 4, &len), LARDER_SHORT_BUFFER);
    assert_number(len, 5);
    cr_assert_str_eq(buf + 4, "###");

    len = 0;
    assert_status(larder_get(cache, TEXT("k"), NULL, 0, &len), LARDER_SHORT_BUFFER);
    assert_number(len, 5);
}

Test(reading, a_value_of_any_length_fills_a_buffer_of_that_length_and_no_more)
{
    uint8_t value[300];
    uint8_t buf[1 + sizeof value + 1];
    for (size_t size = 0; size <= sizeof value; size++) {
        size_t len = SIZE_MAX;
        random_bytes(size, value, size);
        memset(buf, '#', sizeof buf);
        assert_ok(larder_set(cache, TEXT("k"), value, size, NULL));
        assert_ok(larder_get(cache, TEXT("k"), buf + 1, size, &len));
        check(len == size && memcmp(buf + 1, value, size) == 0, "at %zu bytes", size);
        check(buf[0] == '#' && buf[1 + size] == '#', "at %zu bytes", size);
    }
}

Test(reading, an_empty_value_is_a_hit)
{
    size_t len = 1;
    assert_ok(larder_set(cache, TEXT("k"), NULL, 0, NULL));
    assert_ok(larder_get(cache, TEXT("k"), NULL, 0, &len));
    assert_number(len, 0);
    assert_value(cache, "k", "");
}

Test(reading, keys_and_values_are_any_bytes)
{
    uint8_t value[256];
    uint8_t buf[sizeof value];
    for (unsigned byte = 0; byte < 256; byte++) {
        for (unsigned i = 0; i < sizeof value; i++)
            value[i] = (uint8_t)(byte + i);
        assert_ok(larder_set(cache, (uint8_t[]){0, (uint8_t)byte}, 2, value, sizeof value, NULL));
    }
    for (unsigned byte = 0; byte < 256; byte++) {
        assert_ok(larder_get(cache, (uint8_t[]){0, (uint8_t)byte}, 2, buf, sizeof buf, NULL));
        for (unsigned i = 0; i < sizeof buf; i++)
            check(buf[i] == (uint8_t)(byte + i));
    }
}

Test(reading, keys_that_differ_only_in_length_are_distinct)
{
    const char zeros[300] = {0};
    for (size_t len = 1; len <= sizeof zeros; len++)
        assert_ok(larder_add(cache, zeros, len, &len, sizeof len, NULL));
    for (size_t len = 1; len <= sizeof zeros; len++) {
        size_t stored;
        assert_ok(larder_get(cache, zeros, len, &stored, sizeof stored, NULL));
        assert_number(stored, len);
    }
}

Test(reading, get_alloc_gives_memory_to_free_with_a_nul_after_the_value)
{
    const size_t sizes[] = {0, 1, 100, MIB};
    char *stored = scratch(MIB);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        void *value;
        size_t len;
        random_bytes(i, stored, sizes[i]);
        assert_ok(larder_set(cache, TEXT("k"), stored, sizes[i], NULL));
        assert_ok(larder_get_alloc(cache, TEXT("k"), &value, &len));
        assert_number(len, sizes[i]);
        check(memcmp(value, stored, len) == 0 && ((char *)value)[len] == '\0');
        free(value);
    }
}

static void store_described_entry(void)
{
    put(cache, "k", "hello", .ttl_ms = 10 * SECOND, TAGS("red", "round"), .user_flags = UINT32_MAX);
    time_advance(4 * SECOND);
}

static void assert_description(const larder_info *info)
{
    assert_number(info->value_len, 5);
    assert_number(info->stored_at_ms, time_wall() - 4 * SECOND);
    assert_number(info->expires_at_ms, time_wall() + 6 * SECOND);
    assert_number(info->age_ms, 4 * SECOND);
    assert_number(info->ttl_ms, 6 * SECOND);
    assert_number(info->user_flags, UINT32_MAX);
    assert_number(info->tag_count, 2);
    cr_assert_str_eq(info->tags[0], "red");
    cr_assert_str_eq(info->tags[1], "round");
    cr_assert_neq(info->version, 0);
}

Test(reading, get_info_gives_the_value_with_its_metadata)
{
    char buf[8] = "";
    larder_info info;
    store_described_entry();
    assert_ok(larder_get_info(cache, TEXT("k"), buf, sizeof buf, &info));
    cr_assert_str_eq(buf, "hello");
    assert_description(&info);
}

Test(reading, get_info_fills_in_the_metadata_when_the_buffer_is_short)
{
    char buf[4];
    larder_info info;
    store_described_entry();
    assert_status(larder_get_info(cache, TEXT("k"), buf, sizeof buf, &info), LARDER_SHORT_BUFFER);
    assert_description(&info);
}

Test(reading, inspect_gives_the_metadata_alone)
{
    store_described_entry();
    larder_info info = info_of(cache, "k");
    assert_description(&info);
}

Test(reading, a_plain_entry_has_no_expiry_tags_or_flags)
{
    put(cache, "tagged", "v", TAGS("t"), .user_flags = 1);
    put(cache, "plain", "v");
    assert_number(info_of(cache, "tagged").tag_count, 1);
    larder_info info = info_of(cache, "plain");
    assert_number(info.stored_at_ms, time_wall());
    assert_number(info.expires_at_ms, LARDER_NEVER);
    assert_number(info.ttl_ms, LARDER_NEVER);
    assert_number(info.tag_count, 0);
    assert_number(info.user_flags, 0);
}

static void store_numbered_entries(unsigned index)
{
    (void)index;
    for (uint32_t number = 1; number <= 20000; number++) {
        larder_set_options options = {TAGS(text_of("%u", number)), .user_flags = number};
        larder_write write = {LARDER_OP_SET, TEXT("k"), &number, sizeof number, &options};
        require(larder_submit(cache, &write, 1, 0, NULL) == LARDER_OK);
    }
    require(larder_sync(cache, NULL) == LARDER_OK);
}

Test(reading, the_metadata_is_that_of_the_same_value_during_writes)
{
    uint32_t number = 0;
    assert_ok(
        larder_set(cache, TEXT("k"), &number, sizeof number, &(larder_set_options){TAGS("0")}));
    workers_start(1, store_numbered_entries);
    while (number < 20000) {
        larder_info info;
        uint32_t before = number;
        assert_ok(larder_get_info(cache, TEXT("k"), &number, sizeof number, &info));
        check(number >= before && info.user_flags == number && info.tag_count == 1);
        check(strtoul(info.tags[0], NULL, 10) == number);
    }
    workers_join();
}

Test(reading, get_many_gives_each_read_its_own_status)
{
    larder_read reads[100];
    unsigned keys[COUNT_OF(reads)];
    uint64_t bufs[COUNT_OF(reads)];
    for (unsigned i = 0; i < COUNT_OF(reads); i++) {
        const uint64_t value[2] = {1000 + i};
        keys[i] = i;
        reads[i] = (larder_read){&keys[i], sizeof i, &bufs[i], sizeof bufs[i]};
        if (i % 3 != 0)
            assert_ok(larder_set(cache, &i, sizeof i, value, i % 3 * sizeof *value, NULL));
    }

    const larder_status expected[] = {LARDER_MISS, LARDER_OK, LARDER_SHORT_BUFFER};
    assert_ok(larder_get_many(cache, reads, COUNT_OF(reads)));
    for (unsigned i = 0; i < COUNT_OF(reads); i++) {
        assert_number(reads[i].status, expected[i % 3]);
        assert_number(reads[i].value_len, i % 3 * sizeof bufs[i]);
        check(reads[i].status != LARDER_OK || bufs[i] == 1000 + i);
    }
}

Test(reading, get_many_reports_a_malformed_read_and_serves_the_others)
{
    char first;
    char last;
    put(cache, "k", "v");
    larder_read reads[] = {{TEXT("k"), &first, 1}, {TEXT(""), &first, 1}, {TEXT("k"), &last, 1}};
    assert_refused(cache, larder_get_many(cache, reads, 3), LARDER_INVALID, "key is 0 bytes");
    assert_ok(reads[0].status);
    assert_status(reads[1].status, LARDER_INVALID);
    assert_ok(reads[2].status);
    cr_assert(first == 'v' && last == 'v');
}

Test(reading, get_many_returns_the_first_failure)
{
    char buf[8];
    larder_read reads[] = {{"k", LARDER_MAX_KEY_LEN + 1, buf, sizeof buf},
                           {"", 0, buf, sizeof buf}};
    assert_status(larder_get_many(cache, reads, COUNT_OF(reads)), LARDER_TOO_LARGE);
    assert_status(reads[1].status, LARDER_INVALID);
    assert_contains(larder_errmsg(cache), "65535");
}

Test(reading, a_miss_or_a_short_buffer_leaves_the_latest_failure_alone)
{
    char buf[1];
    larder_info info;
    larder_read reads[] = {{TEXT("absent"), buf, 1}, {TEXT("k"), buf, 1}};
    put(cache, "k", "hello");
    assert_status(larder_add(cache, TEXT("k"), TEXT("v"), NULL), LARDER_EXISTS);
    const char *sentence = text_of("%s", larder_errmsg(cache));

    assert_absent(cache, "absent");
    assert_status(larder_has(cache, TEXT("absent")), LARDER_MISS);
    assert_status(larder_get(cache, TEXT("k"), buf, 1, NULL), LARDER_SHORT_BUFFER);
    assert_status(larder_get_info(cache, TEXT("k"), buf, 1, &info), LARDER_SHORT_BUFFER);
    assert_ok(larder_get_many(cache, reads, 2));
    cr_assert_str_eq(larder_errmsg(cache), sentence);
}

Test(reading, no_form_waits_for_a_stopped_primary)
{
    char buf[8];
    larder_info info;
    larder_read read = {TEXT("k"), buf, sizeof buf};
    put(cache, "k", "v");
    process_signal(primary, SIGSTOP);
    time_advance(HOUR);

    assert_value(cache, "k", "v");
    assert_absent(cache, "other");
    assert_ok(larder_get_info(cache, TEXT("k"), buf, sizeof buf, &info));
    assert_ok(larder_get_many(cache, &read, 1));
    assert_ok(read.status);
    assert_ok(larder_has(cache, TEXT("k")));
    assert_number(ttl_of(cache, "k"), LARDER_NEVER);
}
