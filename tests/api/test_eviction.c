/* What stays in memory, and what makes way. */
#include <signal.h>
#include <stdlib.h>

#include "api/common.h"

BARE_SUITE(eviction);

static void read_all(larder *handle, struct keys keys)
{
    for (unsigned i = 0; i < keys.count; i++) {
        const char *key = text_of("%s%u", keys.prefix, keys.first + i);
        check(value_of(handle, key)[0] == 'v', "%s is gone", key);
    }
}

/* ---- By count ------------------------------------------------------------------------------- */

static void fill_100_places(void)
{
    time_freeze();
    serve_memory_only((larder_config){.memory = SMALL_MEMORY, .max_entries = 100});
    fill(cache, (struct keys){"k", 0, 100}, 1, NULL);
}

Test(eviction, max_entries_evicts_the_oldest_and_counts_it)
{
    fill_100_places();
    assert_number(stats_of(cache).evictions, 0);
    fill(cache, (struct keys){"k", 100, 30}, 1, NULL);
    assert_number(count_present(cache, (struct keys){"k", 30, 100}), 100);
    larder_stats stats = stats_of(cache);
    assert_number(stats.entries, 100);
    assert_number(stats.evictions, 30);
}

Test(eviction, every_read_of_a_value_counts_as_use)
{
    char buf[8];
    void *value;
    larder_info info;
    fill_100_places();
    assert_ok(larder_get(cache, TEXT("k0"), buf, sizeof buf, NULL));
    assert_ok(larder_get_info(cache, TEXT("k1"), buf, sizeof buf, &info));
    assert_ok(larder_get_many(cache, &(larder_read){TEXT("k2"), buf, sizeof buf}, 1));
    assert_ok(larder_get_alloc(cache, TEXT("k3"), &value, NULL));
    free(value);
    fill(cache, (struct keys){"new", 0, 50}, 1, NULL);
    assert_number(count_present(cache, (struct keys){"k", 0, 4}), 4);
    assert_number(count_present(cache, (struct keys){"k", 4, 50}), 0);
}

static void read_own_key(unsigned index)
{
    require(value_is(cache, text_of("k%u", index), "v"));
}

Test(eviction, a_read_by_any_worker_counts_as_use)
{
    fill_100_places();
    workers_run(4, read_own_key);
    fill(cache, (struct keys){"new", 0, 50}, 1, NULL);
    assert_number(count_present(cache, (struct keys){"k", 0, 54}), 4);
    assert_number(count_present(cache, (struct keys){"k", 0, 4}), 4);
}

Test(eviction, has_ttl_and_inspect_do_not_count_as_use)
{
    fill_100_places();
    assert_ok(larder_has(cache, TEXT("k0")));
    assert_number(ttl_of(cache, "k1"), LARDER_NEVER);
    assert_number(info_of(cache, "k2").value_len, 1);
    fill(cache, (struct keys){"new", 0, 3}, 1, NULL);
    assert_number(count_present(cache, (struct keys){"k", 0, 3}), 0);
}

Test(eviction, listing_does_not_count_as_use)
{
    larder_cursor *cursor;
    const void *key;
    size_t len;
    fill_100_places();
    assert_value(cache, "k0", "v");
    assert_ok(larder_cursor_open(cache, NULL, &cursor));
    while (larder_cursor_next(cursor, &key, &len, NULL) == LARDER_OK)
        continue;
    larder_cursor_close(cursor);
    put(cache, "new", "v");
    await_applied(cache);
    assert_value(cache, "k0", "v");
    assert_absent(cache, "k1");
}

Test(eviction, a_change_makes_an_entry_recent_and_evicts_nothing)
{
    fill_100_places();
    put(cache, "k0", "1");
    assert_ok(larder_touch(cache, TEXT("k1"), HOUR));
    assert_status(larder_add(cache, TEXT("k2"), TEXT("v"), NULL), LARDER_EXISTS);
    assert_number(stats_of(cache).evictions, 0);
    fill(cache, (struct keys){"new", 0, 50}, 1, NULL);
    assert_number(count_present(cache, (struct keys){"k", 0, 2}), 2);
}

Test(eviction, an_entry_that_is_no_longer_read_leaves_in_the_end)
{
    fill_100_places();
    read_all(cache, (struct keys){"k", 0, 100});
    fill(cache, (struct keys){"new", 0, 300}, 1, NULL);
    assert_number(count_present(cache, (struct keys){"k", 0, 100}), 0);
}

Test(eviction, a_cache_of_one_entry_keeps_the_latest)
{
    serve_memory_only((larder_config){.memory = MIB, .max_entries = 1});
    for (int i = 0; i < 20; i++) {
        put(cache, text_of("k%d", i), "v");
        assert_value(cache, text_of("k%d", i), "v");
        assert_number(stats_of(cache).entries, 1);
    }
}

/* ---- By bytes ------------------------------------------------------------------------------- */

Test(eviction, memory_keeps_the_newest_entries_and_counts_the_others)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    fill(cache, (struct keys){"k", 0, 20000}, 1000, NULL);
    larder_stats stats = stats_of(cache);
    cr_assert(stats.bytes <= SMALL_MEMORY && stats.bytes > SMALL_MEMORY / 4 * 3);
    assert_number(stats.entries + stats.evictions, 20000);
    assert_number(count_present(cache, (struct keys){"k", 0, 10000}), 0);
    assert_number(count_present(cache, (struct keys){"k", 15000, 5000}), 5000);
}

Test(eviction, dead_entries_make_way_before_live_ones)
{
    const struct keys old = {"old", 0, 2000};
    const struct keys doomed = {"doomed", 0, 4000};
    time_freeze();
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    fill(cache, old, 1000, NULL);
    fill(cache, doomed, 1000, &(larder_set_options){.ttl_ms = 1});
    time_advance(1);
    fill(cache, (struct keys){"tagged", 0, 4000}, 1000, &(larder_set_options){TAGS("t")});
    assert_ok(larder_invalidate(cache, LIST("t"), NULL));
    fill(cache, doomed, 1000, NULL);
    assert_ok(larder_flush_prefix(cache, TEXT("doomed")));
    fill(cache, (struct keys){"new", 0, 4000}, 1000, NULL);
    assert_number(count_present(cache, old), old.count);
    assert_number(stats_of(cache).evictions, 0);
}

Test(eviction, every_write_succeeds_as_sizes_shift_between_tiny_and_largest)
{
    /* The least memory that takes values of 1 MiB, and some with room to spare. */
    for (uint64_t memory = 4 * MIB; memory <= 16 * MIB; memory *= 4) {
        const unsigned tiny = (unsigned)(memory / 100);
        const unsigned large = (unsigned)(2 * memory / MIB);
        serve_memory_only((larder_config){.memory = memory});
        fill(cache, (struct keys){"tiny", 0, tiny}, 1, NULL);
        larder_stats full = stats_of(cache);
        cr_assert_gt(full.evictions, 0);

        for (unsigned i = 0; i < large; i++) {
            fill(cache, (struct keys){"large", i, 1}, MIB, NULL);
            assert_number(info_of(cache, text_of("large%u", i)).value_len, MIB);
            check(i > 0 || stats_of(cache).entries > full.entries / 2, "it wiped itself");
        }
        fill(cache, (struct keys){"again", 0, tiny}, 1, NULL);
        assert_number(count_present(cache, (struct keys){"again", tiny - 1000, 1000}), 1000);
        cr_assert_gt(stats_of(cache).entries, full.entries / 10 * 9);
        stop_primary(LARDER_STOP_DISCARD);
    }
}

Test(eviction, overwriting_a_few_keys_in_a_half_full_cache_evicts_nothing)
{
    const struct keys idle = {"idle", 0, SMALL_MEMORY / 2 / KIB};
    uint64_t seed = 1;
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    fill(cache, idle, 1000, NULL);
    for (uint64_t written = 0; written < 20 * SMALL_MEMORY;) {
        size_t len = random_below(&seed, 64 * KIB);
        fill(cache, (struct keys){"busy", 0, 8}, len, NULL);
        written += 8 * len;
    }
    assert_number(stats_of(cache).evictions, 0);
    read_all(cache, idle);
}

Test(eviction, writing_ten_times_the_capacity_leaves_the_keys_that_are_being_read)
{
    const struct keys hot = {"hot", 0, 500};
    const struct keys cold = {"cold", 0, 500};
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    larder *reader = attach((larder_options){0});
    fill(cache, hot, 1000, NULL);
    fill(cache, cold, 1000, NULL);
    for (unsigned written = 0; written < 10 * SMALL_MEMORY / 1000; written += 1000) {
        read_all(reader, hot);
        fill(cache, (struct keys){"passing", written, 1000}, 1000, NULL);
    }
    read_all(reader, hot);
    assert_number(count_present(cache, cold), 0);
}

/* ---- Capacity ------------------------------------------------------------------------------- */

BARE_SUITE(capacity);

#define BATCH 250
#define CHURN ENDURANCE(2000000)

/* Names of `len` bytes for a batch of numbers. snprintf() would take most of these tests' time. */
struct names {
    char text[BATCH][24];
    const char *list[BATCH];
};

static void name_batch(struct names *names, unsigned first, size_t len)
{
    for (unsigned i = 0; i < BATCH; i++) {
        unsigned number = first + i;
        for (size_t at = 0; at < len; at++, number /= 10)
            names->text[i][at] = (char)('0' + number % 10);
        names->text[i][len] = '\0';
        names->list[i] = names->text[i];
    }
}

static void store_batch(const struct names *names, size_t value_len, bool own_tags, int64_t ttl_ms)
{
    static const char value[100];
    static larder_set_options options[BATCH];
    static larder_write writes[BATCH];
    size_t len = strlen(names->list[0]);
    for (size_t i = 0; i < BATCH; i++) {
        options[i].ttl_ms = ttl_ms;
        options[i].tags = &names->list[i];
        options[i].tag_count = own_tags;
        writes[i].key = names->list[i];
        writes[i].key_len = len;
        writes[i].value = value;
        writes[i].value_len = value_len;
        writes[i].set_options = &options[i];
    }
    assert_ok(larder_submit(cache, writes, BATCH, 0, NULL));
}

static void assert_64m_holds(unsigned count, bool own_tags)
{
    struct names names;
    serve_memory_only((larder_config){.memory = 64 * MIB});
    for (unsigned first = 0; first < count; first += BATCH) {
        name_batch(&names, first, 20);
        store_batch(&names, 100, own_tags, HOUR);
    }
    assert_ok(larder_sync(cache, NULL));
    larder_stats stats = stats_of(cache);
    assert_number(stats.entries, count);
    assert_number(stats.evictions, 0);
}

Test(capacity, of_64m_holds_380000_small_entries_with_ttls)
{
    assert_64m_holds(380000, false);
}

Test(capacity, of_64m_holds_100000_small_entries_with_a_tag_each)
{
    const char *first = "00000000000000000000";
    uint64_t killed;
    assert_64m_holds(100000, true);
    assert_ok(larder_invalidate(cache, LIST(first), &killed));
    assert_number(killed, 1);
    assert_absent(cache, first);
}

static void assert_bounded(size_t heap_before, uint64_t memory)
{
    assert_ok(larder_sync(cache, NULL));
    cr_assert_lt(primary_heap(cache), heap_before + 64 * KIB);
    cr_assert_leq(shared_bytes(primary), memory + stats_of(cache).write_buffer_memory);
    cr_assert_gt(stats_of(cache).tag_records_dropped, 0);
    assert_value(cache, "kept", "v");
    assert_absent(cache, "killed");
}

static size_t prepare_for_churn(uint64_t memory)
{
    serve_memory_only((larder_config){.memory = memory});
    put(cache, "kept", "v", TAGS("kept"));
    put(cache, "killed", "v", TAGS("killed"));
    assert_ok(larder_invalidate(cache, LIST("killed"), NULL));
    return primary_heap(cache);
}

Test(capacity, millions_of_unique_tags_keep_memory_bounded)
{
    struct names names;
    size_t heap = prepare_for_churn(SMALL_MEMORY);
    for (unsigned first = 0; first < CHURN; first += BATCH) {
        name_batch(&names, first, 7);
        if (first % (10 * BATCH) == 0)
            store_batch(&names, 1, true, 0);
        submit(cache, (larder_write){LARDER_OP_INVALIDATE, .tags = names.list, .tag_count = BATCH});
    }
    assert_bounded(heap, SMALL_MEMORY);
    larder_stats stats = stats_of(cache);
    assert_number(stats.tag_records + stats.tag_records_dropped, CHURN + 1);
    assert_number(stats.entries, 1);
    assert_number(stats.evictions, 0);
}

#define GROUP (16 * BATCH)

static void store_in_new_namespaces(larder *handles[GROUP], unsigned first)
{
    struct names names;
    const larder_write write = write_set("k", "v");
    /* Behind a stopped primary the writes travel together, at a fraction of the cost. */
    process_signal(primary, SIGSTOP);
    for (unsigned i = 0; i < GROUP; i++) {
        if (i % BATCH == 0)
            name_batch(&names, first + i, 7);
        assert_ok(larder_open_namespace(cache, names.list[i % BATCH], &handles[i]));
        assert_ok(larder_submit(handles[i], &write, 1, 0, NULL));
    }
    process_signal(primary, SIGCONT);
}

Test(capacity, millions_of_unique_namespaces_keep_memory_bounded)
{
    static larder *handles[GROUP];
    size_t heap = prepare_for_churn(MIB);
    for (unsigned first = 0; first < CHURN; first += GROUP) {
        store_in_new_namespaces(handles, first);
        for (size_t i = 0; i < 4; i++) {
            assert_ok(larder_flush(handles[i]));
            assert_absent(handles[i], "k");
        }
        assert_value(handles[4], "k", "v");
        assert_value(cache, "kept", "v");
        for (size_t i = 0; i < GROUP; i++)
            larder_close(handles[i]);
    }
    assert_bounded(heap, MIB);
}
