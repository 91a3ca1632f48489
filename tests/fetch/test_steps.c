/* Begin, commit and abort, for event loops. */
#include <signal.h>

#include "fetch/common.h"

FETCH_SUITE(steps);

/* The outcome, and " +load" if there is one. */
static const char *begin(larder_fetcher *fetcher, const char *key, larder_load **load)
{
    larder_result result = {0};
    larder_status status = larder_fetch_begin(fetcher, TEXT(key), NULL, &result, load);
    require(status == result.status);
    return text_of("%s%s", outcome_of(fetcher, &result), *load != NULL ? " +load" : "");
}

static const char *commit(larder_fetcher *fetcher, larder_load *load)
{
    larder_result result = {0};
    origin_load(load, NULL);
    larder_status status = larder_fetch_commit(load, &result);
    require(status == result.status);
    return outcome_of(fetcher, &result);
}

Test(steps, begin_tells_each_state_apart_and_never_runs_the_loader)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE,
                                 .loader = origin_load, .flags = LARDER_FETCHER_CACHE_NOT_FOUND);
    larder_load *load;
    larder_load *none;
    assert_text(begin(app, "k", &load), "miss +load");
    assert_text(begin(app, "k", &none), "loading");
    assert_text(worker_join(in_worker(begin(app, "k", &none))), "loading");
    /* It would otherwise wait for itself. */
    assert_text(fetch(app, "k", .timeout_ms = 10 * SECOND), "loading");
    struct worker waiter = start_waiter(app, "k");
    assert_number(loads_of("k"), 0);
    assert_text(commit(app, load), "k1 loaded");
    assert_text(worker_join(waiter), "k1 loaded");
    assert_text(begin(app, "k", &none), "k1 hit");

    time_advance(SECOND);
    larder_result small = {(char[1]){0}, 1};
    assert_status(larder_fetch_begin(app, TEXT("k"), NULL, &small, &none), LARDER_SHORT_BUFFER);
    check(none == NULL && small.value_len == 2);
    assert_text(begin(app, "k", &load), "k1 stale aged 1000 +load");
    assert_text(worker_join(in_worker(begin(app, "k", &none))), "k1 stale aged 1000");
    assert_number(larder_fetcher_run_deferred(app), 0);

    reply_to("k", REPLY_NOT_FOUND);
    assert_text(commit(app, load), "not-found loaded");
    assert_text(context_of("k2").stale, "k1");
    assert_text(begin(app, "k", &none), "not-found hit");
}

Test(steps, an_abort_or_a_death_hands_the_load_to_the_next_caller)
{
    larder_fetcher *app = define(.loader = origin_load);
    larder_load *load;
    assert_text(begin(app, "k", &load), "miss +load");
    struct worker waiter = start_waiter(app, "k");
    larder_load_value(load, TEXT("unwanted"));
    larder_fetch_abort(load);
    assert_text(worker_join(waiter), "k1 loaded");

    struct worker leader = start_leader(app, "j1");
    assert_text(begin(app, "j", &load), "loading");
    process_signal(leader.pid, SIGKILL);
    eventually(is_text(begin(app, "j", &load), "miss +load"));
    larder_load_value(load, TEXT("mine"));
    assert_ok(larder_fetch_commit(load, NULL));
    assert_value(cache, "j", "mine");
}

Test(steps, a_commit_obeys_invalidations_leases_and_grace_as_a_fetch_does)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .stale_if_error_ms = SECOND, .lease_ms = HOUR);
    larder_load *first;
    larder_load *second;
    reply_to("a", .tag = "added");
    assert_text(begin(app, "a", &first), "miss +load");
    assert_text(begin(app, "b", &second), "miss +load");
    invalidate("added");
    assert_text(commit(app, second), "b1 loaded");
    assert_text(commit(app, first), "a1 loaded");
    assert_absent(cache, "a");

    time_advance(SECOND);
    reply_to("b", REPLY_FAILURE);
    assert_text(begin(app, "b", &first), "miss +load");
    assert_text(commit(app, first), "b1 stale aged 1000");

    assert_text(begin(app, "c", &first), "miss +load");
    time_advance(HOUR);
    assert_text(begin(app, "c", &second), "miss +load");
    assert_text(commit(app, first), "c1 loaded");
    assert_absent(cache, "c");
    assert_text(commit(app, second), "c2 loaded");
    assert_value(cache, "c", "c2");

    assert_text(begin(app, "d", &first), "miss +load");
    assert_status(larder_fetch_commit(first, NULL), LARDER_LOAD_FAILED);
    assert_number(stats_of(cache).flights, 0);
}

static const char *begin_in_a_new_worker(larder_fetcher *fetcher)
{
    larder_load *load;
    return begin(fetcher, "k", &load);
}

Test(steps, a_worker_that_the_primary_has_no_room_for_is_told_to_load)
{
    larder_fetcher *app = define(.ttl_ms = SECOND);
    larder *crowd[MAX_WORKERS];
    size_t count = 0;
    while (count < MAX_WORKERS && larder_open(sandbox_cache, NULL, &crowd[count]) == LARDER_OK)
        count++;
    assert_contains(larder_errmsg(NULL), "max-workers");
    assert_text(worker_join(in_worker(begin_in_a_new_worker(app))), "miss +load");
    while (count > 0)
        larder_close(crowd[--count]);
}
