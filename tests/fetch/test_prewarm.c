/* Refreshing listed keys ahead of use. */
#include <signal.h>

#include "fetch/common.h"

FETCH_SUITE(prewarm);

static void list_letters(larder_key_list *keys, void *arg)
{
    require(larder_key_list_add(keys, "", 0) == LARDER_INVALID);
    for (const char *letter = arg; *letter != '\0'; letter++)
        require(larder_key_list_add(keys, letter, 1) == LARDER_OK);
}

static const char *run_deferred(larder_fetcher *fetcher)
{
    return text_of("%zu", larder_fetcher_run_deferred(fetcher));
}

Test(prewarm, listed_keys_are_refreshed_at_the_start_and_once_an_interval)
{
    larder_fetcher *app = define(.ttl_ms = HOUR, .loader = origin_load, .prewarm = list_letters,
                                 .arg = "abc", .hook = record_event);
    put(cache, "a", "fresh");
    reply_to("b", REPLY_FAILURE);
    assert_text(run_deferred(app), "3");
    assert_text(events(), "error app b b1 broke");
    assert_text(fetch_many(app, "ac"), "a1 hit, c1 hit");

    time_advance(60 * SECOND - 1);
    assert_text(run_deferred(app), "0");
    assert_text(worker_join(in_worker(run_deferred(app))), "0");
    time_advance(1);
    assert_text(worker_join(in_worker(run_deferred(app))), "3");
    assert_text(run_deferred(app), "0");
    assert_text(fetch_many(app, "ac"), "a2 hit, c2 hit");

    larder_fetcher *other = define("other", .loader = origin_load, .prewarm = list_letters,
                                   .arg = "z", .prewarm_interval_ms = SECOND);
    assert_text(run_deferred(other), "1");
    time_advance(SECOND);
    assert_text(run_deferred(other), "1");
}

Test(prewarm, one_worker_does_it_at_a_time_and_another_takes_over_if_it_dies_or_sticks)
{
    larder_fetcher *app = define(.loader = origin_load, .prewarm = list_letters, .arg = "ab");
    hold("a1");
    struct worker first = in_worker(run_deferred(app));
    await_load("a1");
    assert_text(run_deferred(app), "0");
    assert_number(loads_of("b"), 0);

    process_signal(first.pid, SIGKILL);
    eventually(stats_of(cache).flights == 0);
    assert_text(run_deferred(app), "2");
    assert_text(fetch_many(app, "ab"), "a2 hit, b1 hit");

    time_advance(60 * SECOND);
    hold("a3");
    struct worker stuck = in_worker(run_deferred(app));
    await_load("a3");
    time_advance(600 * SECOND - 1);
    assert_text(run_deferred(app), "0");
    time_advance(1);
    assert_text(run_deferred(app), "2");
    process_signal(stuck.pid, SIGKILL);
}

Test(prewarm, with_threads_it_runs_by_itself_within_its_concurrency_limit)
{
    hold("a1");
    hold("b1");
    larder_fetcher *app = define(.loader = origin_load, .prewarm = list_letters, .arg = "abcd",
                                 .threads = 4, .prewarm_concurrency = 2);
    await_load("a1");
    await_load("b1");
    let_go("a1");
    let_go("b1");
    await_load("d1");
    /* The interval runs from the end of a round. */
    eventually(stats_of(cache).flights == 0);
    assert_text(fetch_many(app, "abcd"), "a1 hit, b1 hit, c1 hit, d1 hit");

    time_advance(60 * SECOND);
    eventually(is_text(value_of(cache, "d"), "d2"));
    fetcher_close(app);
    assert_number(loads_of("a"), 2);
    assert_number(most_loads_at_once(), 2);
}
