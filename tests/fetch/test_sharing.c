/* One load for all the workers that miss a key, and what becomes of it when a process goes. */
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "fetch/common.h"

FETCH_SUITE(sharing);

Test(sharing, thirty_two_workers_miss_at_once_and_the_loader_runs_once)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load);
    larder_fetcher *other = define("other", .ttl_ms = SECOND, .loader = origin_load);
    struct worker workers[32];
    hold("k1");
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        workers[i] = in_worker(fetch(app, "k"));
    await_waiters(COUNT_OF(workers) - 1);
    await_load("k1");
    assert_number(stats_of(cache).flights, 1);

    assert_text(fetch(app, "j"), "j1 loaded");
    assert_text(fetch(other, "k"), "k2 loaded");

    let_go("k1");
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        assert_text(worker_join(workers[i]), "k1 loaded");
    assert_text(fetch(app, "k"), "k1 hit");
    assert_number(loads_of("k"), 2);
    assert_number(stats_of(cache).flights + stats_of(cache).flight_waiters, 0);
}

Test(sharing, waiters_get_the_outcome_also_when_it_is_not_stored)
{
    static const struct {
        const char *key;
        struct reply reply;
        const char *outcome;
    } cases[] = {
        {"a", {REPLY_FAILURE}, "failed \"a\": a1 broke"},
        {"b", {REPLY_NOTHING}, "failed \"b\": the loader gave no answer"},
        {"c", {REPLY_NOT_FOUND}, "not-found loaded"},
        {"d", {REPLY_VALUE, .skips = true}, "d1 loaded"},
        {"e", {REPLY_EMPTY, .skips = true}, " loaded"},
        {"f", {REPLY_NOT_FOUND, .skips = true}, "not-found loaded"},
        {"g", {REPLY_NOTHING, .skips = true}, "miss"},
    };
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const char *key = cases[i].key;
        const char load[] = {key[0], '1', '\0'};
        origin_set_reply(key, cases[i].reply);
        struct worker leader = start_leader(app, load);
        struct worker waiter = start_waiter(app, key);
        let_go(load);
        assert_text(worker_join(leader), cases[i].outcome);
        assert_text(worker_join(waiter), cases[i].outcome);
        assert_absent(cache, key);

        reply_to(key, REPLY_VALUE);
        assert_text(fetch(app, key), text_of("%s2 loaded", key));
    }
}

Test(sharing, one_waiter_takes_over_when_the_loading_worker_is_killed)
{
    /* The clock stands still, so it is not the lease that frees the waiters. */
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load);
    struct worker leader = start_leader(app, "k1");
    struct worker doomed = start_waiter(app, "k");
    struct worker waiters[4];
    for (size_t i = 0; i < COUNT_OF(waiters); i++)
        waiters[i] = start_waiter(app, "k");
    process_signal(doomed.pid, SIGKILL);
    await_waiters(COUNT_OF(waiters));

    hold("k2");
    process_signal(leader.pid, SIGKILL);
    await_load("k2");
    let_go("k2");
    for (size_t i = 0; i < COUNT_OF(waiters); i++)
        assert_contains(worker_join(waiters[i]), "k2 ");
    assert_number(loads_of("k"), 2);
    assert_value(cache, "k", "k2");
}

static void fork_then_load(larder_load *load, void *arg)
{
    pid_t pid = fork();
    require(pid >= 0);
    if (pid == 0) {
        pause();
        child_exit();
    }
    origin_load(load, arg);
}

Test(sharing, a_child_of_the_killed_worker_does_not_keep_its_load_alive)
{
    larder_fetcher *app = define(.loader = origin_load);
    struct worker leader = start_leader(define(.loader = fork_then_load), "k1");
    struct worker waiter = start_waiter(app, "k");
    process_signal(leader.pid, SIGKILL);
    await_load("k2");
    assert_text(worker_join(waiter), "k2 loaded");
}

Test(sharing, an_outlived_lease_is_taken_over_and_the_late_result_refused)
{
    larder_fetcher *app = define(.loader = origin_load, .lease_ms = 5 * SECOND);
    struct worker slow = start_leader(app, "k1");
    time_advance(5 * SECOND - 1);
    struct worker waiter = start_waiter(app, "k");
    assert_number(loads_of("k"), 1);

    hold("k2");
    time_advance(1);
    await_load("k2");
    let_go("k1");
    assert_text(worker_join(slow), "k1 loaded");
    assert_absent(cache, "k");
    let_go("k2");
    assert_text(worker_join(waiter), "k2 loaded");
    assert_value(cache, "k", "k2");

    larder_fetcher *by_default = define(.loader = origin_load);
    slow = start_leader(by_default, "j1");
    time_advance(30 * SECOND - 1);
    assert_text(fetch(by_default, "j", .timeout_ms = BRIEF), "timeout");
    time_advance(1);
    assert_text(fetch(by_default, "j"), "j2 loaded");
    let_go("j1");
    assert_text(worker_join(slow), "j1 loaded");
    assert_value(cache, "j", "j2");
}

Test(sharing, a_failure_stands_for_every_worker_only_as_long_as_the_definition_asks)
{
    larder_fetcher *app = define(.loader = origin_load, .error_ttl_ms = SECOND, TAGS("all"));
    reply_to("k", REPLY_FAILURE);
    assert_text(worker_join(in_worker(fetch(app, "k"))), "failed \"k\": k1 broke");
    time_advance(SECOND - 1);
    assert_text(fetch(app, "k"), "failed \"k\": k1 broke");
    time_advance(1);
    assert_text(fetch(app, "k"), "failed \"k\": k2 broke");

    assert_status(larder_fetcher_delete(app, TEXT("k")), LARDER_MISS);
    assert_text(fetch(app, "k"), "failed \"k\": k3 broke");
    invalidate("all");
    assert_text(fetch(app, "k"), "failed \"k\": k4 broke");
    assert_ok(larder_flight_forget_error(cache, TEXT("k")));
    reply_to("k", REPLY_VALUE);
    assert_text(fetch(app, "k"), "k5 loaded");
}

static void load_too_much(larder_load *load, void *arg)
{
    static const char big[MAX_VALUE + 1];
    origin_load(load, arg);
    larder_load_value(load, big, sizeof big);
}

static const char *fetch_length(larder_fetcher *fetcher, uint32_t flags)
{
    larder_result result = {0};
    larder_fetch(fetcher, TEXT("k"), &(larder_fetch_options){.flags = flags}, &result);
    free(result.value);
    return text_of("%d %zu", result.status, result.value_len);
}

Test(sharing, a_value_too_large_to_store_reaches_every_caller_and_removes_the_old_one)
{
    larder_fetcher *app = define(.loader = load_too_much);
    put(cache, "k", "old");
    hold("k1");
    struct worker leader = in_worker(fetch_length(app, LARDER_FETCH_REFRESH));
    await_load("k1");
    struct worker waiter = in_worker(fetch_length(app, LARDER_FETCH_REFRESH));
    await_waiters(1);
    let_go("k1");
    assert_text(worker_join(leader), text_of("%d %d", LARDER_OK, MAX_VALUE + 1));
    assert_text(worker_join(waiter), text_of("%d %d", LARDER_OK, MAX_VALUE + 1));
    assert_absent(cache, "k");
}

Test(sharing, with_no_primary_a_fetch_serves_what_it_can_read_and_loads_the_rest)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load);
    assert_text(fetch(app, "a"), "a1 loaded");
    struct worker leader = start_leader(app, "k1");
    struct worker waiter = start_waiter(app, "k");
    process_signal(primary, SIGKILL);
    assert_text(worker_join(waiter), "k2 loaded");
    let_go("k1");
    assert_text(worker_join(leader), "k1 loaded");

    assert_text(fetch(app, "a"), "a1 hit");
    assert_text(fetch(app, "b"), "b1 loaded");
    assert_text(fetch(app, "b"), "b2 loaded");
    assert_text(fetch_many(define(.batch_loader = origin_load_batch), "ac"), "a1 hit, c1 loaded");
    assert_text(fetch(define(.loader = origin_load, .threads = 1), "d", .timeout_ms = HOUR),
                "d1 loaded");
    reply_to("e", REPLY_FAILURE);
    assert_text(fetch(app, "e"), "failed \"e\": e1 broke");

    start_primary();
    assert_text(fetch(app, "b"), "b3 loaded");
    assert_text(fetch(app, "b"), "b3 hit");
}

Test(sharing, a_load_that_began_under_an_earlier_primary_is_not_stored)
{
    larder_fetcher *app = define(.loader = origin_load);
    struct worker leader = start_leader(app, "k1");
    process_signal(primary, SIGKILL);
    start_primary();
    struct worker successor = start_leader(app, "k2");
    let_go("k1");
    assert_text(worker_join(leader), "k1 loaded");
    assert_absent(cache, "k");
    let_go("k2");
    assert_text(worker_join(successor), "k2 loaded");
    assert_value(cache, "k", "k2");
}
