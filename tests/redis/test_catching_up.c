/* A host that missed changes makes them later, or flushes if Redis no longer has them. */
#include <signal.h>
#include <stdio.h>

#include "hosts.h"

FLEET_SUITE(catching_up);

/* Host b has "gone" and "kept", and "local" in a namespace that Redis never hears of. */
static larder *local;

static void stock(void)
{
    b->config.disk = 16 << 20;
    hosts_start(2);
    assert_fetches(b->fetcher, "gone", "v1 from loader");
    assert_fetches(b->fetcher, "kept", "v2 from loader");
    assert_ok(larder_open_namespace(b->cache, "local", &local));
    put(local, "local", "v", 0);
    settle(b);
}

static void assert_caught_up(bool by_flushing)
{
    assert_status(larder_has(b->cache, TEXT("gone")), LARDER_MISS);
    assert_status(larder_has(b->cache, TEXT("kept")), by_flushing ? LARDER_MISS : LARDER_OK);
    assert_ok(larder_has(local, TEXT("local")));
    eventually(has_logged(b, "flushed the namespace \"n\"") == by_flushing);
    larder_close(local);
}

Test(catching_up, a_host_that_was_cut_off_loses_only_what_was_changed)
{
    stock();
    host_cut_off(b);
    assert_ok(invalidate(a->fetcher, "of gone"));
    assert_fetches(b->fetcher, "gone", "v1 from 0");
    host_reconnect(b);
    settle(b);
    assert_caught_up(false);
}

Test(catching_up, a_host_that_was_stopped_or_killed_is_in_step_by_the_time_it_is_ready)
{
    stock();
    host_stop(b, SIGTERM);
    assert_ok(larder_fetcher_delete(a->fetcher, TEXT("gone")));
    host_start(b);
    assert_fetches(b->fetcher, "gone", "v3 from loader");

    host_stop(b, SIGKILL);
    for (int i = 0; i < 600; i++)
        assert_status(larder_redis_delete(a->redis, a->cache, TEXT("other")), LARDER_MISS);
    assert_ok(invalidate(a->fetcher, "of gone"));
    host_start(b);
    assert_caught_up(false);
}

static void overflow_the_stream(void)
{
    assert_ok(invalidate(a->fetcher, "of gone"));
    for (int i = 0; i < 4; i++)
        assert_ok(invalidate(a->fetcher, "other"));
}

Test(catching_up, a_host_that_returns_to_a_trimmed_stream_flushes_the_namespace)
{
    a->settings.stream_length = 2;
    stock();
    host_stop(b, SIGTERM);
    overflow_the_stream();
    host_start(b);
    assert_caught_up(true);
}

Test(catching_up, a_host_that_falls_behind_the_stream_flushes_the_namespace)
{
    a->settings.stream_length = 2;
    stock();
    relay_hold(b, true);
    overflow_the_stream();
    overflow_the_stream();
    relay_hold(b, false);
    settle(b);
    assert_caught_up(true);
}

Test(catching_up, a_redis_that_restarts_empty_has_the_hosts_flush_and_gets_its_scripts_again)
{
    stock();
    server_kill();
    server_start();
    await_absent(b->cache, "gone");
    assert_caught_up(true);
    settle(b);
    assert_fetches(b->fetcher, "gone", "v3 from loader");
}

Test(catching_up, a_redis_that_restarts_from_an_old_dump_revives_nothing)
{
    stock();
    assert_text(ask("SAVE"), "OK");
    pid_t loader = hold_a_load(a->fetcher, "slow", "v3 from loader");
    relay_hold(a, true);
    host_cut_off(b);
    assert_ok(larder_redis_invalidate(a->redis, a->cache, (const char *[]){"of gone"}, 1, NULL));
    server_kill();
    server_start();
    cr_assert_eq(ask_number("EXISTS " KEY("e:gone")), 1);
    origin->held = 0;
    child_join(loader);
    cr_assert_eq(ask_number("EXISTS " KEY("e:slow")), 0);
    assert_fetches(a->fetcher, "gone", "v4 from loader");
    host_reconnect(b);
    settle(b);
    assert_caught_up(true);
}

/* The relay gets the first change's reply, and then nothing until the second is lost. */
static void lose_a_change(const char *how)
{
    stock();
    relay_hold(b, true);
    assert_ok(invalidate(a->fetcher, "other"));
    assert_ok(invalidate(a->fetcher, "of gone"));
    ask(how);
    relay_hold(b, false);
    await_absent(b->cache, "kept");
    assert_caught_up(true);
}

Test(catching_up, a_change_that_flushall_took_is_made_up_for)
{
    lose_a_change("FLUSHALL");
}

Test(catching_up, a_change_whose_stream_was_evicted_is_made_up_for_though_none_follows)
{
    lose_a_change("DEL " KEY("log") " " KEY("meta"));
}

Test(catching_up, a_namespace_that_redis_lost_before_the_relay_had_read_it_is_flushed)
{
    hosts_start(2);
    relay_hold(b, true);
    assert_fetches(b->fetcher, "k", "v1 from loader");
    assert_ok(larder_fetcher_delete(a->fetcher, TEXT("k")));
    ask("FLUSHALL");
    relay_hold(b, false);
    await_absent(b->cache, "k");
    assert_fetches(b->fetcher, "k", "v2 from loader");
}

Test(catching_up, evicted_bookkeeping_kills_entries_and_loads_rather_than_reviving_them)
{
    const char *const keys[] = {KEY("members"), KEY("stamps"), KEY("expiry"), KEY("meta")};
    hosts_start(2);
    relay_hold(a, true);
    relay_hold(b, true);
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
        origin->loads = 0;
        assert_fetches(a->fetcher, "k", "v1 from loader");
        pid_t loader = hold_a_load(b->fetcher, "slow", "v2 from loader");
        ask("DEL %s", keys[i]);
        assert_ok(invalidate(a->fetcher, "all"));
        ask("DEL %s", keys[i]);
        origin->held = 0;
        child_join(loader);
        assert_status(larder_fetcher_get(b->fetcher, TEXT("slow"), &(larder_result){0}),
                      LARDER_MISS);
        assert_status(larder_fetcher_get(b->fetcher, TEXT("k"), &(larder_result){0}), LARDER_MISS);
    }
}

Test(catching_up, a_host_whose_place_is_damaged_flushes_even_with_redis_away)
{
    stock();
    host_stop(b, SIGTERM);
    FILE *file = fopen(text_of("%s/companion", b->dir), "we");
    check(file != NULL && fputs("larder-redis 1\n17", file) >= 0 && fclose(file) == 0);
    server_kill();
    host_start(b);
    assert_status(larder_has(b->cache, TEXT("gone")), LARDER_MISS);
    cr_assert(has_logged(b, "is damaged"));
    larder_close(local);
}

Test(catching_up, max_stale_bounds_a_host_that_is_cut_off_whenever_it_began_to_use_a_namespace)
{
    b->settings.max_stale_ms = 1000;
    hosts_start(2);
    assert_ok(larder_open_namespace(b->cache, "local", &local));
    put(local, "local", "v", 0);
    assert_contains(fetched(b->fetcher, "k", NULL), "from loader");
    host_cut_off(b);
    larder_fetcher *late = define(b, "late");
    assert_contains(fetched(late, "k", NULL), "from loader");
    await_absent(b->cache, "k");
    await_absent(larder_fetcher_cache(late), "k");
    assert_value(local, "local", "v");
    larder_close(local);
}
