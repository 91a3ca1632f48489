/* Lifetimes. */
#include <signal.h>
#include <stdlib.h>

#include "api/common.h"

SERVED_SUITE(expiry);

static void assert_every_read_gives(const char *key, larder_status expected)
{
    char buf[8];
    void *value;
    larder_info info;
    larder_read read = {TEXT(key), buf, sizeof buf};
    assert_status(larder_get(cache, TEXT(key), buf, sizeof buf, NULL), expected);
    assert_status(larder_get_info(cache, TEXT(key), buf, sizeof buf, &info), expected);
    assert_status(larder_inspect(cache, TEXT(key), &info), expected);
    assert_status(larder_has(cache, TEXT(key)), expected);
    assert_status(larder_ttl(cache, TEXT(key), &info.ttl_ms), expected);
    assert_ok(larder_get_many(cache, &read, 1));
    assert_status(read.status, expected);
    assert_status(larder_get_alloc(cache, TEXT(key), &value, NULL), expected);
    free(value);
}

Test(expiry, every_read_misses_from_the_expiry_instant_without_help_from_the_primary)
{
    put(cache, "k", "v", .ttl_ms = SECOND);
    process_signal(primary, SIGSTOP);
    time_advance(SECOND - 1);
    assert_every_read_gives("k", LARDER_OK);
    time_advance(1);
    assert_every_read_gives("k", LARDER_MISS);
}

Test(expiry, a_change_finds_the_entry_until_its_expiry_instant)
{
    put(cache, "k", "v", .ttl_ms = SECOND);
    time_advance(SECOND - 1);
    assert_status(larder_add(cache, TEXT("k"), TEXT("new"), NULL), LARDER_EXISTS);
    time_advance(1);
    assert_ok(larder_add(cache, TEXT("k"), TEXT("new"), NULL));
}

Test(expiry, the_shortest_and_the_longest_ttl_are_exact)
{
    const int64_t ttls[] = {1, LARDER_MAX_DURATION_MS};
    for (size_t i = 0; i < COUNT_OF(ttls); i++) {
        put(cache, "k", "v", .ttl_ms = ttls[i]);
        assert_number(ttl_of(cache, "k"), ttls[i]);
        time_advance(ttls[i] - 1);
        assert_number(ttl_of(cache, "k"), 1);
        time_advance(1);
        assert_absent(cache, "k");
    }
}

Test(expiry, ttl_tells_a_never_expiring_entry_from_an_absent_one)
{
    int64_t ttl_ms;
    put(cache, "unsaid", "v");
    put(cache, "never", "v", .ttl_ms = LARDER_NEVER);
    time_advance(10 * LARDER_MAX_DURATION_MS);
    assert_number(ttl_of(cache, "unsaid"), LARDER_NEVER);
    assert_number(ttl_of(cache, "never"), LARDER_NEVER);
    assert_status(larder_ttl(cache, TEXT("absent"), &ttl_ms), LARDER_MISS);
}

Test(expiry, a_read_does_not_prolong_a_life)
{
    put(cache, "k", "v", .ttl_ms = SECOND);
    time_advance(600);
    assert_value(cache, "k", "v");
    assert_number(ttl_of(cache, "k"), 400);
}

Test(expiry, touch_lengthens_shortens_or_removes_a_ttl)
{
    fill(cache, (struct keys){"k", 0, 4}, 1, &(larder_set_options){.ttl_ms = SECOND});
    time_advance(500);
    assert_ok(larder_touch(cache, TEXT("k0"), 1));
    assert_ok(larder_touch(cache, TEXT("k1"), 2 * SECOND));
    assert_ok(larder_touch(cache, TEXT("k2"), LARDER_NEVER));
    assert_ok(larder_touch(cache, TEXT("k3"), 0));

    time_advance(1);
    assert_absent(cache, "k0");
    time_advance(SECOND);
    assert_number(stats_of(cache).entries, 3);
    assert_number(ttl_of(cache, "k1"), SECOND - 1);
    assert_number(ttl_of(cache, "k2"), LARDER_NEVER);
    assert_number(ttl_of(cache, "k3"), LARDER_NEVER);
}

Test(expiry, stepping_the_wall_clock_changes_no_lifetime)
{
    const int64_t steps[] = {48 * HOUR, -96 * HOUR};
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        put(cache, "k", "v", .ttl_ms = SECOND);
        time_step_wall(steps[i]);
        eventually(info_of(cache, "k").expires_at_ms == time_wall() + SECOND);
        assert_number(info_of(cache, "k").stored_at_ms, time_wall());
        assert_number(ttl_of(cache, "k"), SECOND);
        time_advance(SECOND);
        assert_absent(cache, "k");
    }
}

Test(expiry, the_sweep_frees_the_expired_and_spares_the_rest)
{
    fill(cache, (struct keys){"late", 0, 5000}, 100, &(larder_set_options){.ttl_ms = HOUR});
    uint64_t bytes = stats_of(cache).bytes;
    fill(cache, (struct keys){"soon", 0, 5000}, 100, &(larder_set_options){.ttl_ms = SECOND});

    time_advance(SECOND);
    larder_stats stats = stats_of(cache);
    assert_number(stats.bytes, bytes);
    assert_number(stats.expirations, 5000);
    assert_number(count_present(cache, (struct keys){"late", 0, 5000}), 5000);
    time_advance(HOUR);
    assert_number(stats_of(cache).bytes, 0);
}

Test(expiry, the_sweep_runs_without_being_asked)
{
    put(cache, "k", "v", .ttl_ms = SECOND);
    time_advance(SECOND);
    /* Only with the clock put back can a read tell a removed entry from an expired one. */
    bool swept = false;
    for (int tries = 0; !swept; tries++) {
        check(pause_briefly(tries));
        process_signal(primary, SIGSTOP);
        time_advance(-1);
        swept = larder_has(cache, TEXT("k")) == LARDER_MISS;
        time_advance(1);
        process_signal(primary, SIGCONT);
    }
    assert_number(stats_of(cache).expirations, 1);
}

static void enter_with_default_ttl(void)
{
    suite_enter();
    time_freeze();
    serve((larder_config){.memory = SMALL_MEMORY, .default_ttl_ms = HOUR});
}

TestSuite(default_ttl, .init = enter_with_default_ttl, .fini = suite_leave, .timeout = 120);

Test(default_ttl, applies_to_every_store_that_gives_none)
{
    const struct keys keys = {"k", 0, 7};
    fill(cache, (struct keys){"k", 0, 3}, 1, &(larder_set_options){.ttl_ms = LARDER_NEVER});
    assert_ok(larder_replace(cache, TEXT("k0"), TEXT("v"), NULL));
    assert_ok(larder_cas(cache, TEXT("k1"), TEXT("v"), info_of(cache, "k1").version, NULL));
    assert_ok(larder_touch(cache, TEXT("k2"), 0));
    assert_ok(larder_add(cache, TEXT("k3"), TEXT("v"), NULL));
    submit(cache, write_set("k4", "v"));
    assert_ok(set_text(cache, "k5", "v"));
    fill(cache, (struct keys){"k", 6, 1}, 1, NULL);

    time_advance(HOUR - 1);
    assert_number(count_present(cache, keys), keys.count);
    time_advance(1);
    assert_number(count_present(cache, keys), 0);
}

Test(default_ttl, yields_to_an_explicit_ttl_or_never)
{
    put(cache, "shorter", "v", .ttl_ms = SECOND);
    put(cache, "longer", "v", .ttl_ms = 2 * HOUR);
    put(cache, "never", "v", .ttl_ms = LARDER_NEVER);
    put(cache, "touched", "v");
    assert_ok(larder_touch(cache, TEXT("touched"), LARDER_NEVER));
    assert_number(ttl_of(cache, "shorter"), SECOND);
    assert_number(ttl_of(cache, "longer"), 2 * HOUR);
    assert_number(ttl_of(cache, "never"), LARDER_NEVER);
    assert_number(ttl_of(cache, "touched"), LARDER_NEVER);
}

Test(default_ttl, does_not_apply_to_a_new_counter)
{
    increment(cache, "n", 1);
    assert_number(ttl_of(cache, "n"), LARDER_NEVER);
}

BARE_SUITE(real_clock);

Test(real_clock, expires_an_entry)
{
    serve((larder_config){.memory = SMALL_MEMORY});
    put(cache, "brief", "v", .ttl_ms = 20);
    put(cache, "lasting", "v", .ttl_ms = HOUR);
    eventually(larder_has(cache, TEXT("brief")) == LARDER_MISS);
    assert_value(cache, "lasting", "v");
    cr_assert_lt(ttl_of(cache, "lasting"), HOUR);
}
