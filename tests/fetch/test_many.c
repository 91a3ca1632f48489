/* Fetching many keys at once. */
#include <signal.h>
#include <stdio.h>

#include "fetch/common.h"

FETCH_SUITE(many);

Test(many, the_batch_loader_is_called_once_for_only_the_missing_keys)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .batch_loader = origin_load_batch);
    put(cache, "b", "there");
    reply_to("c", REPLY_NOTHING);
    reply_to("d", REPLY_FAILURE);
    assert_text(fetch_many(app, "abcdea"),
                "a1 loaded, there hit, not-found loaded, failed, e1 loaded, a1 loaded");
    assert_text(larder_errmsg(larder_fetcher_cache(app)), "\"d\": d1 broke");
    assert_text(batches(), "acde");

    assert_text(fetch_many(app, "abe"), "a1 hit, there hit, e1 hit");
    assert_text(fetch_many(app, ""), "");
    assert_text(fetch_many(app, "fg", .loader = origin_load), "f1 loaded, g1 loaded");
    assert_text(batches(), "acde");
    assert_text(fetch(app, "h"), "h1 loaded");
    assert_text(batches(), "acde h");
}

Test(many, a_batch_loads_its_own_keys_first_and_takes_over_those_that_are_abandoned)
{
    larder_fetcher *app = define(.loader = origin_load, .batch_loader = origin_load_batch);
    struct worker sound = start_leader(app, "a1");
    struct worker doomed = start_leader(app, "c1");
    struct worker batch = in_worker(fetch_many(app, "abcd"));
    eventually(is_text(value_of(cache, "d"), "d1"));
    assert_value(cache, "b", "b1");

    process_signal(doomed.pid, SIGKILL);
    let_go("a1");
    assert_text(worker_join(sound), "a1 loaded");
    assert_text(worker_join(batch), "a1 loaded, b1 loaded, c2 loaded, d1 loaded");
    assert_text(batches(), "bd c");
}

Test(many, overlapping_batches_in_any_order_load_each_key_once_and_never_deadlock)
{
    static const char *const orders[] = {"abcdefgh", "hgfedcba", "cdabghef", "fehgbadc"};
    larder_fetcher *const ways[] = {define(.batch_loader = origin_load_batch),
                                    define(.loader = origin_load),
                                    define(.loader = origin_load, .threads = 3)};
    for (unsigned round = 1; round <= 2 * COUNT_OF(ways); round++) {
        struct worker workers[COUNT_OF(orders)];
        char first[8];
        snprintf(first, sizeof first, "a%u", round);
        hold(first);
        for (size_t i = 0; i < COUNT_OF(orders); i++)
            workers[i] = in_worker(fetch_many(ways[round % COUNT_OF(ways)], orders[i]));
        eventually(stats_of(cache).flight_waiters >= COUNT_OF(orders) - 1);
        let_go(first);
        for (size_t i = 0; i < COUNT_OF(orders); i++) {
            const char *outcome = worker_join(workers[i]);
            for (const char *key = orders[i]; *key != '\0'; key++)
                check(strstr(outcome, text_of("%c%u ", *key, round)) != NULL, "%s", outcome);
        }
        assert_ok(larder_flush(cache));
    }
}

Test(many, single_loads_keep_to_the_concurrency_limit_and_use_all_of_it)
{
    larder_fetcher *app = define(.loader = origin_load, .threads = 4);
    hold("a1");
    hold("b1");
    struct worker batch = in_worker(fetch_many(app, "abcd", .concurrency = 2));
    await_load("a1");
    await_load("b1");
    let_go("b1");
    /* One slow key must not hold up the keys behind it. */
    await_load("d1");
    let_go("a1");
    assert_text(worker_join(batch), "a1 loaded, b1 loaded, c1 loaded, d1 loaded");
    assert_number(most_loads_at_once(), 2);

    static const char *const loads[] = {"e1", "f1", "g1", "h1"};
    for (size_t i = 0; i < COUNT_OF(loads); i++)
        hold(loads[i]);
    batch = in_worker(fetch_many(app, "efghi", .concurrency = 99));
    for (size_t i = 0; i < COUNT_OF(loads); i++)
        await_load(loads[i]);
    for (size_t i = 0; i < COUNT_OF(loads); i++)
        let_go(loads[i]);
    assert_text(worker_join(batch), "e1 loaded, f1 loaded, g1 loaded, h1 loaded, i1 loaded");
    assert_number(most_loads_at_once(), 4);
}

static void release_a(const larder_event *event, void *arg)
{
    (void)arg;
    if (event->kind == LARDER_EVENT_LOAD_ERROR)
        let_go("a2");
}

Test(many, stop_on_error_starts_no_load_after_one_has_failed)
{
    const uint32_t stop = LARDER_FETCH_STOP_ON_ERROR;
    larder_fetcher *app = define(.loader = origin_load);
    reply_to("b", REPLY_FAILURE);
    reply_to("n", REPLY_NOT_FOUND);
    put(cache, "d", "there");
    assert_text(fetch_many(app, "nabcd", .flags = stop),
                "not-found loaded, a1 loaded, failed, cancelled, there hit");
    assert_text(fetch_many(app, "bc"), "failed, c1 loaded");

    /* The later key fails while the earlier one is still loading. */
    assert_ok(larder_flush(cache));
    hold("a2");
    assert_text(fetch_many(define(.loader = origin_load, .threads = 2, .hook = release_a), "abc",
                           .flags = stop),
                "a2 loaded, failed, cancelled");
    assert_number(loads_of("c"), 1);

    /* Nor is a key taken over, after the failure, from a worker that has died. */
    struct worker doomed = start_leader(app, "x1");
    reply_to("y", REPLY_FAILURE);
    struct worker batch = in_worker(fetch_many(app, "xy", .flags = stop));
    await_waiters(1);
    process_signal(doomed.pid, SIGKILL);
    assert_text(worker_join(batch), "cancelled, failed");
}
