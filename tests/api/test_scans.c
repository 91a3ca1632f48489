/* Eviction by S3-FIFO. */
#include "api/common.h"

BARE_SUITE(s3fifo);

static void read_present(struct keys keys)
{
    for (unsigned i = 0; i < keys.count; i++)
        value_of(cache, text_of("%s%u", keys.prefix, keys.first + i));
}

static unsigned survivors_of_a_scan(larder_config config, unsigned hot_count, size_t value_len)
{
    struct keys hot = {"hot", 0, hot_count};
    config.disk = LARDER_DISK_OFF;
    restart_empty(config);
    fill(cache, hot, value_len, NULL);
    read_present(hot);
    fill(cache, (struct keys){"scan", 0, 20 * hot_count}, value_len, NULL);
    return count_present(cache, hot);
}

Test(s3fifo, a_scan_that_empties_lru_leaves_what_was_read)
{
    larder_config by_count = {.memory = SMALL_MEMORY, .max_entries = 100};
    larder_config by_bytes = {.memory = MIB};
    serve_memory_only(by_count);
    assert_number(survivors_of_a_scan(by_count, 50, 1), 0);
    assert_number(survivors_of_a_scan(by_bytes, 1000, 200), 0);
    by_count.eviction = by_bytes.eviction = LARDER_EVICT_S3FIFO;
    assert_number(survivors_of_a_scan(by_count, 50, 1), 50);
    assert_number(stats_of(cache).entries, 100);
    assert_number(survivors_of_a_scan(by_bytes, 1000, 200), 1000);
}

Test(s3fifo, a_key_that_soon_comes_back_or_is_written_again_outlasts_a_scan)
{
    serve_memory_only((larder_config){
        .memory = SMALL_MEMORY, .max_entries = 100, .eviction = LARDER_EVICT_S3FIFO});
    put(cache, "returns", "1");
    increment(cache, "counter", 1);
    await_applied(cache);
    increment(cache, "counter", 1);
    fill(cache, (struct keys){"first", 0, 110}, 1, NULL);
    assert_status(larder_has(cache, TEXT("returns")), LARDER_MISS);

    put(cache, "returns", "2");
    put(cache, "new", "1");
    fill(cache, (struct keys){"second", 0, 1000}, 1, NULL);
    assert_value(cache, "returns", "2");
    assert_value(cache, "counter", "2");
    assert_absent(cache, "new");
}

Test(s3fifo, what_is_no_longer_read_makes_way_for_what_is)
{
    serve_memory_only((larder_config){
        .memory = SMALL_MEMORY, .max_entries = 100, .eviction = LARDER_EVICT_S3FIFO});
    for (unsigned i = 0; i < 600; i++) {
        struct keys next = {"k", i, 1};
        fill(cache, next, 1, NULL);
        read_present(next);
    }
    assert_number(count_present(cache, (struct keys){"k", 0, 400}), 0);
    assert_number(count_present(cache, (struct keys){"k", 550, 50}), 50);
}

Test(s3fifo, an_only_entry_can_be_replaced_and_an_unknown_policy_is_refused)
{
    serve_memory_only(
        (larder_config){.memory = MIB, .max_entries = 1, .eviction = LARDER_EVICT_S3FIFO});
    char *largest = repeated('v', larder_max_value(cache));
    for (int i = 0; i < 8; i++)
        assert_ok(set_text(cache, i < 4 ? "a" : "b", largest));
    assert_status(larder_has(cache, TEXT("a")), LARDER_MISS);
    assert_number(info_of(cache, "b").value_len, larder_max_value(cache));
    assert_refused(NULL, larder_serve(sandbox_path("other"), &(larder_config){.eviction = 2}),
                   LARDER_INVALID, "eviction");
}
