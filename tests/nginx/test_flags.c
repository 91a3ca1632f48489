/* The flags of set and incr that the shared dict's methods rest on. */
#include <larder/flight.h>

#include "support/fixture.h"

#define SMALL_MEMORY (UINT64_C(2) << 20)

static const larder_incr_options if_present = {.flags = LARDER_INCR_IF_PRESENT};

SANDBOX_SUITE(flags);

static larder_info inspect(larder *cache, const char *key)
{
    larder_info info;
    assert_ok(larder_inspect(cache, TEXT(key), &info));
    return info;
}

static larder_status fill(larder *cache, int number, uint32_t flags)
{
    static const char value[1000];
    const char *key = text_of("%06d", number);
    return larder_set(cache, TEXT(key), value, sizeof value, &(larder_set_options){.flags = flags});
}

Test(flags, keep_expiry_takes_the_ttl_only_for_an_absent_key)
{
    time_freeze();
    larder *cache = cache_start(&(larder_config){.default_ttl_ms = 5});
    put(cache, "k", "1", .ttl_ms = 1000, .flags = LARDER_SET_KEEP_EXPIRY);
    put(cache, "lasting", "1", .ttl_ms = LARDER_NEVER);
    time_advance(999);
    put(cache, "k", "2", .ttl_ms = 1000, .flags = LARDER_SET_KEEP_EXPIRY);
    put(cache, "lasting", "2", .flags = LARDER_SET_KEEP_EXPIRY);

    assert_value(cache, "k", "2");
    cr_assert_eq(inspect(cache, "k").ttl_ms, 1);
    cr_assert_eq(inspect(cache, "k").flags, 0);
    cr_assert_eq(inspect(cache, "lasting").ttl_ms, LARDER_NEVER);
    larder_close(cache);
}

Test(flags, keep_expiry_sees_an_entry_on_disk)
{
    time_freeze();
    larder *cache =
        cache_start(&(larder_config){.memory = SMALL_MEMORY, .disk = 16 * SMALL_MEMORY});
    put(cache, "k", "1", .ttl_ms = 1000);
    for (int i = 0; !inspect(cache, "k").on_disk; i++)
        assert_ok(fill(cache, i, 0));
    put(cache, "k", "2", .flags = LARDER_SET_KEEP_EXPIRY);
    cr_assert_eq(inspect(cache, "k").ttl_ms, 1000);
    larder_close(cache);
}

Test(flags, no_evict_fills_memory_and_then_refuses)
{
    larder *cache = cache_start(&(larder_config){.memory = SMALL_MEMORY, .disk = LARDER_DISK_OFF});
    int stored = 0;
    while (stored < 10000 && fill(cache, stored, LARDER_SET_NO_EVICT) == LARDER_OK)
        stored++;
    assert_status(fill(cache, stored, LARDER_SET_NO_EVICT), LARDER_FULL);
    cr_assert_gt(stats_of(cache).bytes, SMALL_MEMORY / 2);

    larder_set_options safely = {.flags = LARDER_SET_NO_EVICT};
    assert_status(larder_add(cache, TEXT("000000"), TEXT("v"), &safely), LARDER_EXISTS);
    for (int i = 0; i < 3 * stored; i++)
        check(fill(cache, i % stored, LARDER_SET_NO_EVICT) == LARDER_OK);
    assert_ok(larder_delete(cache, TEXT("000000")));
    assert_ok(fill(cache, stored, LARDER_SET_NO_EVICT));
    cr_assert_eq(stats_of(cache).evictions, 0);
    cr_assert_eq(stats_of(cache).entries, (uint64_t)stored);
    larder_close(cache);
}

Test(flags, no_evict_respects_max_entries_and_counts_no_dead_one)
{
    larder *cache = cache_start(&(larder_config){.max_entries = 2});
    assert_ok(fill(cache, 1, 0));
    assert_ok(fill(cache, 2, 0));
    assert_status(fill(cache, 3, LARDER_SET_NO_EVICT), LARDER_FULL);
    assert_ok(larder_flush(cache));
    assert_ok(fill(cache, 3, LARDER_SET_NO_EVICT));
    larder_close(cache);
}

Test(flags, incr_if_present_creates_nothing)
{
    larder *cache = cache_start(NULL);
    assert_status(larder_incr(cache, TEXT("n"), 1, &if_present, NULL), LARDER_MISS);
    assert_absent(cache, "n");
    put(cache, "n", "41");
    assert_ok(larder_incr(cache, TEXT("n"), 1, &if_present, NULL));
    assert_value(cache, "n", "42");
    assert_status(larder_incr(cache, TEXT("n"), 1, &(larder_incr_options){.flags = 2}, NULL),
                  LARDER_INVALID);
    larder_close(cache);
}

Test(flags, the_end_of_a_flight_refuses_those_it_would_ignore)
{
    larder *cache = cache_start(NULL);
    larder_flight flight;
    larder_ending ending = {LARDER_OK, LARDER_EFFECT_STORE, TEXT("v"),
                            &(larder_set_options){.flags = LARDER_SET_NO_EVICT}};
    assert_ok(larder_flight_begin(cache, TEXT("k"), NULL, &flight));
    assert_status(larder_flight_end(cache, &flight, &ending, NULL), LARDER_INVALID);
    assert_absent(cache, "k");
    larder_close(cache);
}
