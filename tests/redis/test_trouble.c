/* Redis is down, stuck or full, and the site goes on. */
#include <signal.h>
#include <stdio.h>

#include "hosts.h"

FLEET_SUITE(trouble);

#define IMPATIENT_MS 200

static void assert_carries_on_alone(struct host *host)
{
    larder_fetcher *locking = define(host, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET);
    unsigned uses = larder_test_hooks.network_uses;
    uint64_t killed = 77;
    const char *tag = "all";
    assert_contains(fetched(locking, "alone", NULL), "from loader");
    assert_contains(fetched(locking, "alone", NULL), "from 0");
    assert_status(larder_fetcher_invalidate(host->fetcher, &tag, 1, &killed), LARDER_UNREACHABLE);
    assert_contains(larder_errmsg(larder_fetcher_cache(host->fetcher)), "cannot be used");
    assert_absent(host->cache, "alone");
    assert_status(larder_redis_invalidate(host->redis, host->cache, &tag, 1, &killed),
                  LARDER_UNREACHABLE);
    cr_assert_eq(killed, 77);
    assert_status(larder_fetcher_set(locking, TEXT("k"), TEXT("v"), NULL), LARDER_UNREACHABLE);
    assert_status(larder_fetcher_delete(locking, TEXT("k")), LARDER_UNREACHABLE);
    assert_status(larder_redis_delete(host->redis, host->cache, TEXT("k")), LARDER_UNREACHABLE);
    assert_status(larder_redis_flush(host->redis, host->cache), LARDER_UNREACHABLE);
    cr_assert_eq(larder_test_hooks.network_uses, uses, "the open breaker let a call through");
    cr_assert_gt(stats_of(host->cache).layer_errors, 0);
}

Test(trouble, with_redis_killed_fetches_go_on_and_changes_fail_until_it_is_back)
{
    hosts_start(2);
    assert_fetches(a->fetcher, "k", "v1 from loader");
    server_kill();
    assert_fetches(a->fetcher, "k", "v1 from 0");
    assert_fetches(b->fetcher, "k", "v2 from loader");
    await_breaker(a);
    eventually(has_logged(a, "cannot be used"));
    assert_carries_on_alone(a);
    server_start();
    settle(a);
    settle(b);
    assert_ok(larder_fetcher_set(a->fetcher, TEXT("k"), TEXT("back"), NULL));
    assert_fetches(b->fetcher, "k", "back from 1");
}

Test(trouble, with_redis_paused_calls_time_out_and_then_stop_waiting)
{
    a->settings.command_timeout_ms = IMPATIENT_MS;
    hosts_start(2);
    settle(a);
    process_signal(server_pid, SIGSTOP);
    assert_fetches(a->fetcher, "k", "v1 from loader");
    put(a->cache, "the primary", "is not held up", 0);
    eventually(has_logged(a, "did not answer in time"));
    await_breaker(a);
    assert_carries_on_alone(a);
    /* Its relay is in the middle of a long wait. */
    host_stop(b, SIGTERM);
    process_signal(server_pid, SIGCONT);
    eventually(invalidate(a->fetcher, "all") == LARDER_OK);
}

Test(trouble, repeated_failures_of_a_worker_open_the_breaker_for_the_host_and_it_closes_again)
{
    time_freeze();
    hosts_start(1);
    relay_hold(a, true);
    server_kill();
    for (int i = 0; i < 3; i++)
        assert_status(invalidate(a->fetcher, "t"), LARDER_UNREACHABLE);
    server_start();
    assert_carries_on_alone(a);
    time_advance(1001);
    assert_ok(invalidate(a->fetcher, "t"));
}

Test(trouble, a_host_starts_without_redis_and_drops_what_it_loaded_alone)
{
    server_kill();
    hosts_start(2);
    assert_fetches(b->fetcher, "k", "v1 from loader");
    server_start();
    await_absent(b->cache, "k");
    settle(b);
    assert_fetches(b->fetcher, "k", "v2 from loader");
}

Test(trouble, a_name_that_is_never_resolved_holds_up_no_start_fetch_or_stop)
{
    larder_test_hooks.names_hang = true;
    a->settings.url = "redis://localhost:1";
    a->settings.connect_timeout_ms = 100;
    hosts_start(1);
    cr_assert(has_logged(a, "its name was not found in time"));
    assert_fetches(a->fetcher, "k", "v1 from loader");
    host_stop(a, SIGTERM);
}

Test(trouble, a_full_redis_refuses_stores_but_takes_removals_and_cuts_no_host_off)
{
    hosts_start(2);
    assert_fetches(b->fetcher, "k", "v1 from loader");
    assert_fetches(b->fetcher, "l", "v2 from loader");
    assert_text(ask("CONFIG SET maxmemory 1"), "OK");
    assert_fetches(define(b, "first used now"), "k", "v3 from loader");
    assert_fetches(define(b, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET), "m", "v4 from loader");
    assert_status(larder_fetcher_set(a->fetcher, TEXT("n"), TEXT("v"), NULL), LARDER_UNREACHABLE);
    for (int i = 0; i < 5; i++)
        assert_status(larder_redis_incr(a->redis, a->cache, TEXT("c"), 1, NULL, NULL),
                      LARDER_UNREACHABLE);
    assert_contains(larder_errmsg(a->cache), "OOM");

    assert_ok(larder_fetcher_delete(a->fetcher, TEXT("k")));
    await_absent(b->cache, "k");
    assert_ok(invalidate(a->fetcher, "of l"));
    await_absent(b->cache, "l");
    assert_ok(larder_fetcher_flush(a->fetcher));
    await_absent(b->cache, "m");
    cr_assert_not(has_logged(b, "cannot be used"));
}

Test(trouble, a_master_that_has_become_a_replica_is_hung_up_on)
{
    hosts_start(1);
    assert_ok(invalidate(a->fetcher, "t"));
    relay_hold(a, true);
    /* It follows itself, and so never has a master to talk to. */
    assert_text(ask("REPLICAOF 127.0.0.1 %d", server_listen()), "OK");
    assert_status(invalidate(a->fetcher, "t"), LARDER_UNREACHABLE);
    assert_text(ask("REPLICAOF NO ONE"), "OK");
    ask("CONFIG RESETSTAT");
    assert_ok(invalidate(a->fetcher, "t"));
    assert_contains(ask("INFO commandstats"), "cmdstat_info");
}

Test(trouble, a_fetch_with_no_primary_still_loads)
{
    hosts_start(1);
    assert_fetches(a->fetcher, "k", "v1 from loader");
    host_stop(a, SIGKILL);
    assert_fetches(a->fetcher, "k", "v1 from 0");
    assert_fetches(a->fetcher, "l", "v2 from loader");
    server_kill();
    for (int i = 0; i < 4; i++)
        assert_contains(fetched(a->fetcher, "l", NULL), "from loader");
}
