/* Memory and disk as one cache. */
#include <signal.h>
#include <stdlib.h>

#include "disk/common.h"

DISK_SUITE(tiers);

static larder_info info_of(const char *key)
{
    larder_info info;
    assert_ok(larder_inspect(cache, TEXT(key), &info));
    return info;
}

static void assert_described_as(const larder_info *stored, bool on_disk)
{
    larder_info info = info_of("k");
    assert_number(info.flags, 0);
    assert_number(info.on_disk, on_disk);
    assert_number(info.value_len, strlen("value"));
    assert_number(info.version, stored->version);
    assert_number(info.stored_at_ms, stored->stored_at_ms);
    assert_number(info.expires_at_ms, stored->expires_at_ms);
    assert_number(info.user_flags, 0xfeedbeef);
    assert_number(info.tag_count, 2);
    cr_assert(strcmp(info.tags[0], "a") == 0 && strcmp(info.tags[1], "b") == 0);
}

Test(tiers, an_entry_keeps_its_metadata_in_the_buffer_in_a_file_and_back_in_memory)
{
    serve();
    put(cache, "k", "value", .ttl_ms = HOUR, TAGS("a", "b"), .user_flags = 0xfeedbeef);
    larder_info stored = info_of("k");
    time_advance(SECOND);

    struct gate *disk = gate_close("spill.writing");
    evict_all();
    gate_await(disk);
    assert_described_as(&stored, true);
    gate_open(disk);
    evict_to_files();
    assert_described_as(&stored, true);
    promote("k");
    assert_described_as(&stored, false);
    assert_value(cache, "k", "value");
}

Test(tiers, get_stays_in_memory_and_get_tiered_counts_a_disk_hit_and_promotes)
{
    int64_t ttl_ms;
    serve();
    put(cache, "k", "v", .ttl_ms = HOUR);
    evict_to_files();
    assert_absent(cache, "k");
    assert_ok(larder_has(cache, TEXT("k")));
    assert_ok(larder_ttl(cache, TEXT("k"), &ttl_ms));
    assert_number(ttl_ms, HOUR);
    larder_stats stats = stats_of(cache);
    cr_assert(stats.entries == 0 && stats.disk_entries == 1 && stats.disk_bytes > 0);
    cr_assert(stats.hits == 0 && stats.misses == 1 && stats.promotions == 0);

    promote("k");
    assert_tiered("k", "v");
    assert_tiered("other", "(miss)");
    stats = stats_of(cache);
    cr_assert(stats.entries == 1 && stats.disk_entries == 0 && stats.promotions == 1);
    cr_assert(stats.hits == 2 && stats.disk_hits == 1 && stats.misses == 2);
}

Test(tiers, every_other_read_reaches_the_disk_while_the_primary_is_frozen)
{
    char buf[8];
    void *value;
    size_t len;
    larder_info info;
    serve();
    put(cache, "k", "value");
    evict_to_files();
    process_signal(primary, SIGSTOP);

    assert_tiered("k", "value");
    assert_status(larder_get_tiered(cache, TEXT("k"), buf, 4, &len), LARDER_SHORT_BUFFER);
    assert_number(len, 5);
    assert_ok(larder_get_alloc(cache, TEXT("k"), &value, &len));
    cr_assert_str_eq(value, "value");
    free(value);
    assert_ok(larder_get_info(cache, TEXT("k"), buf, sizeof buf, &info));
    cr_assert(info.on_disk && memcmp(buf, "value", 5) == 0);
    larder_read reads[] = {{TEXT("other")}, {TEXT("k"), buf, sizeof buf}};
    assert_ok(larder_get_many(cache, reads, 2));
    cr_assert(reads[0].status == LARDER_MISS && reads[1].status == LARDER_OK);

    /* Far more requests for promotion than a socket holds. */
    for (int i = 0; i < 5000; i++)
        check(strcmp(tiered_value_of(cache, "k"), "value") == 0);
    process_signal(primary, SIGCONT);
    put(cache, "k", "newer");
    assert_tiered("k", "newer");
}

static void change_entries_on_disk(void)
{
    const char *const keys[] = {"add", "replace", "cas", "touch", "delete", "text"};
    int64_t count;
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        put(cache, keys[i], "old", .ttl_ms = HOUR);
    put(cache, "n", "40", .ttl_ms = HOUR, TAGS("t"));
    assert_ok(larder_incr(cache, TEXT("n"), 1, NULL, NULL));
    uint64_t version = info_of("cas").version;
    evict_to_files();

    assert_status(larder_add(cache, TEXT("add"), TEXT("new"), NULL), LARDER_EXISTS);
    assert_ok(larder_replace(cache, TEXT("replace"), TEXT("new"), NULL));
    assert_status(larder_cas(cache, TEXT("cas"), TEXT("bad"), version - 1, NULL), LARDER_CHANGED);
    assert_ok(larder_cas(cache, TEXT("cas"), TEXT("new"), version, NULL));
    assert_ok(larder_touch(cache, TEXT("touch"), 2 * HOUR));
    assert_ok(larder_delete(cache, TEXT("delete")));
    assert_status(larder_delete(cache, TEXT("delete")), LARDER_MISS);
    assert_status(larder_incr(cache, TEXT("text"), 1, NULL, NULL), LARDER_WRONG_TYPE);
    assert_ok(larder_incr(cache, TEXT("n"), 1, NULL, &count));
    assert_number(count, 42);

    evict_to_files();
    assert_number(info_of("touch").ttl_ms, 2 * HOUR);
    cr_assert(info_of("n").ttl_ms == HOUR && info_of("n").tag_count == 1);
    const char *const values[] = {"old", "new", "new", "old", "(miss)", "old"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        assert_tiered(keys[i], values[i]);
    assert_tiered("n", "42");
}

Test(tiers, conditional_writes_and_counters_act_on_the_entry_on_disk_cached_or_not)
{
    serve();
    change_entries_on_disk();
    faults->nothing_cached = true;
    change_entries_on_disk();
}

Test(tiers, an_entry_on_disk_expires_on_time_for_every_operation)
{
    const char *const keys[] = {"get", "add", "replace", "delete", "incr"};
    int64_t count;
    serve();
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        put(cache, keys[i], "41", .ttl_ms = HOUR);
    evict_to_files();
    time_advance(HOUR - 1);
    assert_tier("get", "disk");

    time_advance(1);
    assert_tiered("get", "(miss)");
    assert_ok(larder_add(cache, TEXT("add"), TEXT("new"), NULL));
    assert_status(larder_replace(cache, TEXT("replace"), TEXT("new"), NULL), LARDER_MISS);
    assert_status(larder_delete(cache, TEXT("delete")), LARDER_MISS);
    assert_ok(larder_incr(cache, TEXT("incr"), 1, NULL, &count));
    assert_number(count, 1);
    eventually(stats_of(cache).disk_entries == 0);
    assert_number(stats_of(cache).expirations, COUNT_OF(keys));
}

Test(tiers, each_flush_reaches_the_disk_and_no_further_than_its_scope)
{
    const struct series a = {"a", 40, 10};
    const struct series b = {"b", 40, 10};
    serve();
    larder *other = attach("other");
    put(other, "a-000000", "other");
    store(a);
    store(b);

    assert_ok(larder_flush_prefix(cache, TEXT("a-")));
    assert_gone(a);
    assert_number(count_present(b), b.count);
    assert_ok(larder_flush(cache));
    assert_gone(b);
    cr_assert_str_eq(tier_of(other, "a-000000"), "disk");

    store(a);
    assert_number(count_present(a), a.count);
    assert_ok(larder_flush_all(other));
    assert_gone(a);
    cr_assert_str_eq(tier_of(other, "a-000000"), "(miss)");
    assert_number(stats_of(cache).disk_entries, 0);
    larder_close(other);
}

Test(tiers, an_invalidation_counts_each_live_entry_of_both_tiers_once)
{
    const struct series both = {"both", 300, 200};
    const struct series spared = {"spared", 50, 200};
    const struct series recent = {"recent", 30, 200};
    uint64_t killed;
    serve();
    store(both, TAGS("a", "b"));
    store(spared, TAGS("a"));
    store(spared, TAGS("c"));
    put(cache, "expired", "v", TAGS("a"), .ttl_ms = 1);
    put(cache, "deleted", "v", TAGS("a"));
    evict_to_files();
    promote("both-000007");
    assert_ok(larder_delete(cache, TEXT("deleted")));
    store(recent, TAGS("b"));
    time_advance(1);

    assert_ok(larder_invalidate(cache, LIST("a", "b"), &killed));
    assert_number(killed, both.count + recent.count);
    assert_gone(both);
    assert_gone(recent);
    assert_whole(spared);
    assert_ok(larder_invalidate(cache, LIST("a", "b"), &killed));
    assert_number(killed, 0);
}

/* Calls `between` after each key. */
static void assert_listed_once(struct series series, larder_cursor_options options,
                               void (*between)(void))
{
    static unsigned seen[1000];
    larder_cursor *cursor;
    const void *key;
    size_t len;
    larder_status status;
    memset(seen, 0, sizeof seen);
    assert_ok(larder_cursor_open(cache, &options, &cursor));
    while ((status = larder_cursor_next(cursor, &key, &len, NULL)) == LARDER_OK) {
        const char *text = text_of("%.*s", (int)len, (const char *)key);
        unsigned index = (unsigned)strtoul(text + strlen(series.prefix) + 1, NULL, 10);
        check(index < series.count && strcmp(text, series_key(series, index)) == 0, "%s", text);
        seen[index]++;
        if (between != NULL)
            between();
    }
    larder_cursor_close(cursor);
    assert_status(status, LARDER_MISS);
    for (unsigned i = 0; i < series.count; i++)
        check(seen[i] == 1, "%s was listed %u times", series_key(series, i), seen[i]);
}

static const struct series listed = {"listed", 400, 100};

static void move_one_between_the_tiers(void)
{
    static uint64_t random = 1;
    check(series_read(cache, listed, (unsigned)random_below(&random, listed.count)));
    assert_status(larder_delete(cache, TEXT("a round trip")), LARDER_MISS);
}

Test(tiers, a_listing_has_each_key_once_even_as_keys_change_tiers)
{
    const struct series tagged = {"tagged", 50, 100};
    serve();
    store(tagged, TAGS("t"));
    store(listed);
    assert_listed_once(tagged, (larder_cursor_options){.tag = "t"}, NULL);
    assert_listed_once(listed, (larder_cursor_options){TEXT("list")}, NULL);
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    assert_listed_once(listed, (larder_cursor_options){0}, move_one_between_the_tiers);
    cr_assert_gt(stats_of(cache).promotions, listed.count / 2);
}

Test(tiers, values_that_compress_take_less_disk_and_come_back_whole)
{
    static char text[50 * KIB];
    for (size_t i = 0; i < sizeof text - 1; i++)
        text[i] = (char)('a' + i % 23);
    serve();
    for (int i = 0; i < 100; i++)
        put(cache, text_of("%d", i), text);
    evict_to_files();
    cr_assert_lt(stats_of(cache).disk_bytes, 100 * sizeof text / 10);
    assert_number(info_of("0").value_len, sizeof text - 1);
    for (int i = 0; i < 100; i++)
        check(strcmp(tiered_value_of(cache, text_of("%d", i)), text) == 0, "key %d", i);
}
