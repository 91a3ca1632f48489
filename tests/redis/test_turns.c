/* One load per fleet. */
#include <signal.h>
#include <stdlib.h>

#include "hosts.h"

FLEET_SUITE(turns);

/* Longer than a test may take, so that no takeover is the lock's expiry. */
#define LEASE_MS 600000

#define taking_turns(host, ...) \
    define(host, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET, .lease_ms = LEASE_MS, __VA_ARGS__)

/* Returns once the worker has found the lock taken, and has asked whether its owner lives. */
static pid_t start_waiting(larder_fetcher *fetcher, const char *key, const char *expected)
{
    unsigned before = *larder_test_hooks.owner_checks;
    pid_t pid = fetch_in_worker(fetcher, key, expected);
    eventually(*larder_test_hooks.owner_checks != before);
    return pid;
}

Test(turns, one_worker_of_one_host_loads_and_the_rest_get_its_result)
{
    hosts_start(3);
    pid_t workers[] = {
        hold_a_load(taking_turns(a), "k", "v1"),
        start_waiting(taking_turns(b), "k", "v1"),
        fetch_in_worker(taking_turns(b), "k", "v1"),
        fetch_in_worker(taking_turns(c), "k", "v1"),
    };
    cr_assert_gt(ask_number("PTTL " KEY("k:k")), 0);
    eventually(stats_of(b->cache).flight_waiters == 1 && stats_of(c->cache).flights == 1);
    origin->held = 0;
    for (size_t i = 0; i < sizeof workers / sizeof *workers; i++)
        child_join(workers[i]);
    cr_assert_eq(origin->loads, 1);
    assert_fetches(c->fetcher, "k", "v1 from 0");
    cr_assert_eq(ask_number("EXISTS " KEY("k:k")), 0);
}

Test(turns, another_host_takes_over_when_the_load_fails_is_overtaken_or_is_killed)
{
    hosts_start(2);
    larder_fetcher *here = taking_turns(a);
    larder_fetcher *there = taking_turns(b);
    origin->failing = 1;
    pid_t owner = hold_a_load(here, "failed", larder_strerror(LARDER_LOAD_FAILED));
    pid_t waiter = start_waiting(there, "failed", "v2 from loader");
    /* A fetch whose load has failed looks again, and would return the next load's value. */
    origin->held = 2;
    child_join(owner);
    origin->held = 0;
    child_join(waiter);

    owner = hold_a_load(here, "killed", "");
    waiter = start_waiting(there, "killed", "v4 from loader");
    process_signal(owner, SIGKILL);
    child_join(waiter);

    owner = hold_a_load(here, "overtaken", "v5 from loader");
    waiter = start_waiting(there, "overtaken", "v6 from loader");
    assert_ok(invalidate(a->fetcher, "of overtaken"));
    origin->held = 0;
    child_join(owner);
    child_join(waiter);
}

Test(turns, an_owner_keeps_its_lock_when_redis_closes_idle_connections)
{
    hosts_start(2);
    pid_t owner = hold_a_load(taking_turns(a), "k", "v1 from loader");
    redisContext *idle = server_connect();
    redisReply *id = redisCommand(idle, "CLIENT ID");
    assert_text(ask("CONFIG SET timeout 1"), "OK");
    eventually(strcmp(ask("CLIENT LIST ID %lld", id->integer), "") == 0);
    larder_load *load;
    assert_status(larder_fetch_begin(taking_turns(b), TEXT("k"), NULL, &last, &load),
                  LARDER_LOADING);
    origin->held = 0;
    child_join(owner);
    freeReplyObject(id);
    redisFree(idle);
}

Test(turns, a_stuck_owner_loses_the_lock_and_cannot_release_the_next_owners)
{
    hosts_start(2);
    larder_load *load;
    larder_fetcher *brief = define(a, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET, .lease_ms = 50);
    assert_status(larder_fetch_begin(brief, TEXT("k"), NULL, &last, &load), LARDER_MISS);
    pid_t next = hold_a_load(taking_turns(b), "k", "v1 from loader");
    larder_fetch_abort(load);
    cr_assert_eq(ask_number("EXISTS " KEY("k:k")), 1);
    origin->held = 0;
    child_join(next);
}

Test(turns, a_host_that_has_waited_for_most_of_its_lease_takes_over_with_a_new_one)
{
    time_freeze();
    hosts_start(2);
    pid_t owner = hold_a_load(taking_turns(a), "k", "");
    larder_fetcher *brief = define(b, .flags = LARDER_FETCHER_ONE_LOAD_PER_FLEET, .lease_ms = 40);
    pid_t waiter = start_waiting(brief, "k", "v2 from loader");
    time_advance(39);
    /* With a millisecond between any two, these outlast the share of a lease that is for waiting.
     */
    unsigned before = *larder_test_hooks.owner_checks;
    eventually(*larder_test_hooks.owner_checks > before + 12);
    process_signal(owner, SIGSTOP);
    origin->held = 2;
    process_signal(owner, SIGKILL);
    eventually(origin->loads == 2);
    time_advance(2);
    larder_load *load;
    assert_status(larder_fetch_begin(b->fetcher, TEXT("k"), NULL, &last, &load), LARDER_LOADING);
    origin->held = 0;
    child_join(waiter);
    assert_fetches(b->fetcher, "k", "v2 from 0");
}

Test(turns, a_waiter_gives_up_at_its_timeout_and_loads_if_redis_goes_away)
{
    hosts_start(2);
    larder_fetcher *there = taking_turns(b);
    pid_t owner = hold_a_load(taking_turns(a), "k", "v1 from loader");
    assert_text(fetched(there, "k", OPTIONS(.timeout_ms = 20)), larder_strerror(LARDER_TIMEOUT));
    pid_t waiter = start_waiting(there, "k", "v2 from loader");
    server_kill();
    child_join(waiter);
    origin->held = 0;
    child_join(owner);
}

Test(turns, a_lock_from_before_a_restart_is_no_ones_whoever_has_its_client_id_now)
{
    hosts_start(1);
    ask("SET " KEY("k:k") " %lld:1:1", ask_number("CLIENT ID"));
    assert_fetches(taking_turns(a), "k", "v1 from loader");
}

Test(turns, an_owner_whose_breaker_has_opened_still_gives_the_lock_back)
{
    hosts_start(2);
    larder_load *load;
    assert_status(larder_fetch_begin(taking_turns(a), TEXT("k"), NULL, &last, &load), LARDER_MISS);
    larder_test_open_breaker(a->cache, LEASE_MS);
    larder_fetch_abort(load);
    assert_fetches(taking_turns(b), "k", "v1 from loader");
}

Test(turns, the_steps_are_busy_while_another_host_loads)
{
    hosts_start(2);
    larder_fetcher *here = taking_turns(a);
    larder_fetcher *there = taking_turns(b);
    larder_load *load;
    larder_load *other;
    assert_status(larder_fetch_begin(here, TEXT("k"), NULL, &last, &load), LARDER_MISS);
    assert_status(larder_fetch_begin(there, TEXT("k"), NULL, &last, &other), LARDER_LOADING);
    larder_fetch_abort(load);
    assert_status(larder_fetch_begin(there, TEXT("k"), NULL, &last, &other), LARDER_MISS);
    larder_load_value(other, TEXT("stepped"));
    assert_ok(larder_fetch_commit(other, NULL));
    assert_ok(larder_fetch_begin(here, TEXT("k"), NULL, &last, &load));
    assert_text(described(&last), "stepped from 1");
}

static void load_batch(larder_load *const *loads, size_t count, void *arg)
{
    for (size_t i = 0; i < count; i++)
        origin_load(loads[i], arg);
    origin->held = 0;
}

Test(turns, a_batch_loads_its_own_keys_before_it_waits_for_another_hosts)
{
    hosts_start(2);
    const larder_key keys[] = {{"k", 1}, {"l", 1}, {"m", 1}};
    const char *const expected[] = {"v1", "v2", "v3"};
    larder_result results[3] = {0};
    pid_t owner = hold_a_load(taking_turns(a), "k", "v1 from loader");
    assert_ok(
        larder_fetch_many(taking_turns(b, .batch_loader = load_batch), keys, 3, NULL, results));
    for (size_t i = 0; i < 3; i++) {
        assert_text(results[i].value, expected[i]);
        free(results[i].value);
    }
    child_join(owner);
    cr_assert_eq(origin->loads, 3);
}

Test(turns, a_stale_value_is_refreshed_by_one_host_and_the_pool_of_another_waits_its_turn)
{
    time_freeze();
    hosts_start(2);
    larder_fetcher *here = taking_turns(a, .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    larder_fetcher *there = taking_turns(b, .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    assert_fetches(here, "k", "v1 from loader");
    assert_fetches(there, "k", "v1 from 1");
    time_advance(TTL_MS);
    assert_fetches(here, "k", "v1 from 0");
    assert_fetches(there, "k", "v1 from 0");
    cr_assert_eq(larder_fetcher_run_deferred(here), 1);
    cr_assert_eq(larder_fetcher_run_deferred(there), 0);
    assert_fetches(there, "k", "v2 from 0");

    pid_t owner = hold_a_load(here, "l", "v3 from loader");
    larder_fetcher *pooled = taking_turns(b, .threads = 2);
    assert_text(fetched(pooled, "l", OPTIONS(.timeout_ms = 20)), larder_strerror(LARDER_TIMEOUT));
    origin->held = 0;
    assert_contains(fetched(pooled, "l", OPTIONS(.timeout_ms = PATIENT_MS)), "v3");
    child_join(owner);
}

static void list_two(larder_key_list *keys, void *arg)
{
    (void)arg;
    larder_key_list_add(keys, TEXT("k"));
    larder_key_list_add(keys, TEXT("l"));
}

Test(turns, one_host_prewarms_in_an_interval_and_leaves_a_key_that_another_is_loading)
{
    hosts_start(2);
    pid_t owner = hold_a_load(taking_turns(b), "l", "v1 from loader");
    cr_assert_eq(larder_fetcher_run_deferred(taking_turns(a, .prewarm = list_two, LEASE_MS)), 1);
    cr_assert_eq(larder_fetcher_run_deferred(taking_turns(b, .prewarm = list_two, LEASE_MS)), 0);
    origin->held = 0;
    child_join(owner);
    assert_fetches(b->fetcher, "k", "v2 from 1");
}
