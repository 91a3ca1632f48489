/* The five policies, and the two windows that follow the TTL. */
#include "fetch/common.h"

FETCH_SUITE(policies);

Test(policies, cache_only_serves_whatever_is_there_and_max_age_only_what_is_fresh)
{
    larder_fetcher *no_ttl = define(.loader = origin_load);
    assert_text(fetch(no_ttl, "a"), "a1 loaded");
    time_advance(HOUR);
    assert_text(fetch(no_ttl, "a"), "a1 hit aged 3600000");

    /* An entry that was stored without a fetcher outlives the TTL, and is judged by its age. */
    larder_fetcher *max_age = define(.ttl_ms = SECOND, .loader = origin_load);
    larder_fetcher *cache_only =
        define(.ttl_ms = SECOND, .loader = origin_load, .policy = LARDER_POLICY_CACHE_ONLY);
    put(cache, "k", "plain");
    time_advance(SECOND - 1);
    assert_text(fetch(max_age, "k"), "plain hit aged 999");
    assert_text(fetch(max_age, "k"), "plain hit aged 999");
    time_advance(1);
    assert_text(fetch(cache_only, "k"), "plain stale aged 1000");
    assert_text(fetch(max_age, "k", .policy = LARDER_POLICY_CACHE_ONLY), "plain stale aged 1000");
    assert_number(larder_fetcher_run_deferred(cache_only) + larder_fetcher_run_deferred(max_age),
                  0);
    assert_text(fetch(max_age, "k"), "k1 loaded");
    assert_text(fetch(max_age, "k"), "k1 hit");
    time_advance(SECOND);
    assert_text(fetch(max_age, "k"), "k2 loaded");

    /* A TTL from the call makes max-age the default too. */
    larder_fetcher *graced = define(.loader = origin_load, .stale_if_error_ms = HOUR);
    assert_text(fetch(graced, "b", .ttl_ms = SECOND), "b1 loaded");
    time_advance(SECOND);
    assert_text(fetch(graced, "b"), "b2 loaded");
}

Test(policies, every_policy_but_network_only_shares_a_load)
{
    static const larder_policy sharing[] = {LARDER_POLICY_CACHE_ONLY, LARDER_POLICY_MAX_AGE,
                                            LARDER_POLICY_STALE_WHILE_REVALIDATE,
                                            LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT};
    for (size_t i = 0; i < COUNT_OF(sharing); i++) {
        const char key[] = {(char)('a' + i), '\0'};
        const char load[] = {key[0], '1', '\0'};
        larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load, .policy = sharing[i]);
        struct worker leader = start_leader(app, load);
        struct worker waiter = start_waiter(app, key);
        let_go(load);
        assert_text(worker_join(leader), text_of("%s loaded", load));
        assert_text(worker_join(waiter), text_of("%s loaded", load));
        assert_value(cache, key, load);
    }

    larder_fetcher *alone = define(.loader = origin_load, .policy = LARDER_POLICY_NETWORK_ONLY);
    struct worker leader = start_leader(alone, "k1");
    assert_text(fetch(alone, "k"), "k2 loaded");
    let_go("k1");
    assert_text(worker_join(leader), "k1 loaded");
    assert_value(cache, "k", "k2");
}

Test(policies, the_network_policies_and_a_forced_refresh_always_load_and_store)
{
    static const larder_fetch_options ways[] = {
        {.policy = LARDER_POLICY_NETWORK_ONLY},
        {.policy = LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT},
        {.flags = LARDER_FETCH_REFRESH}};
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load);
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        const char key[] = {(char)('a' + i), '\0'};
        assert_text(fetch(app, key), text_of("%s1 loaded", key));
        assert_text(fetch_with(app, key, &ways[i]), text_of("%s2 loaded", key));
        assert_text(fetch_with(app, key, &ways[i]), text_of("%s3 loaded", key));
        assert_text(fetch(app, key), text_of("%s3 hit", key));
    }

    /* "Never" holds when the load fails, too. */
    larder_fetcher *graced =
        define(.ttl_ms = SECOND, .loader = origin_load, .stale_if_error_ms = HOUR);
    reply_to("a", REPLY_FAILURE);
    assert_text(fetch_with(graced, "a", &ways[0]), "failed \"a\": a4 broke");
    assert_text(fetch_with(graced, "a", &ways[1]), "failed \"a\": a5 broke");
    assert_value(cache, "a", "a3");
}

Test(policies, a_stale_value_is_served_at_once_with_one_deferred_refresh_behind_it)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load,
                                 .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    assert_text(fetch(app, "k"), "k1 loaded");
    time_advance(SECOND - 1);
    assert_text(fetch(app, "k"), "k1 hit aged 999");
    assert_number(larder_fetcher_run_deferred(app), 0);

    time_advance(1);
    assert_text(fetch(app, "k"), "k1 stale aged 1000");
    time_advance(1000 * HOUR);
    assert_text(fetch(app, "k"), "k1 stale aged 3600001000");
    assert_number(loads_of("k"), 1);
    assert_number(larder_fetcher_run_deferred(app), 1);
    assert_number(larder_fetcher_run_deferred(app), 0);
    assert_text(fetch(app, "k"), "k2 hit");

    larder_fetcher *no_ttl =
        define(.loader = origin_load, .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    assert_text(fetch(no_ttl, "j"), "j1 loaded");
    for (int load = 1; load <= 3; load++) {
        assert_text(fetch(no_ttl, "j"), text_of("j%d stale", load));
        assert_number(larder_fetcher_run_deferred(no_ttl), 1);
    }
}

static const char *fetch_and_refresh(larder_fetcher *fetcher)
{
    const char *outcome = fetch(fetcher, "k");
    return text_of("%s, %zu", outcome, larder_fetcher_run_deferred(fetcher));
}

Test(policies, a_refresh_is_dropped_if_another_worker_has_it_or_the_key_has_changed)
{
    larder_fetcher *app = define(.ttl_ms = SECOND, .loader = origin_load,
                                 .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    assert_text(fetch(app, "k"), "k1 loaded");
    time_advance(SECOND);
    hold("k2");
    struct worker refresher = in_worker(fetch_and_refresh(app));
    await_load("k2");
    assert_text(fetch_and_refresh(app), "k1 stale aged 1000, 0");
    assert_text(fetch(app, "k"), "k1 stale aged 1000");
    let_go("k2");
    assert_text(worker_join(refresher), "k1 stale aged 1000, 1");
    assert_number(larder_fetcher_run_deferred(app), 0);

    time_advance(SECOND);
    assert_text(fetch(app, "k"), "k2 stale aged 1000");
    assert_ok(larder_delete(cache, TEXT("k")));
    assert_number(larder_fetcher_run_deferred(app), 0);
    assert_absent(cache, "k");
}

Test(policies, the_revalidate_window_gives_way_to_grace_and_grace_to_the_failure)
{
    larder_fetcher *app =
        define(.ttl_ms = SECOND, .loader = origin_load, .hook = record_event,
               .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE, .stale_while_revalidate_ms = SECOND,
               .stale_if_error_ms = 3 * SECOND);
    assert_text(fetch(app, "j"), "j1 loaded");
    assert_text(fetch(app, "k"), "k1 loaded");
    reply_to("k", REPLY_FAILURE);
    time_advance(2 * SECOND - 1);
    assert_text(fetch(app, "k"), "k1 stale aged 1999");
    assert_text(events(), "miss app j; miss app k; hit app k shared");
    assert_number(larder_fetcher_run_deferred(app), 1);
    assert_text(events(), "error app k k2 broke");

    time_advance(1);
    assert_text(fetch(app, "j"), "j2 loaded");
    assert_text(fetch(app, "k"), "k1 stale aged 2000");
    assert_number(loads_of("k"), 3);
    time_advance(2 * SECOND - 1);
    assert_text(fetch(app, "k"), "k1 stale aged 3999");
    time_advance(1);
    assert_text(fetch(app, "k"), "failed \"k\": k5 broke");
    assert_number(larder_fetcher_run_deferred(app), 0);
}

Test(policies, grace_covers_waiters_and_timeouts_but_not_a_value_that_was_invalidated)
{
    larder_fetcher *app =
        define(.ttl_ms = SECOND, .loader = origin_load, .stale_if_error_ms = HOUR, TAGS("all"));
    assert_text(fetch(app, "k"), "k1 loaded");
    time_advance(SECOND);
    reply_to("k", REPLY_FAILURE);
    struct worker leader = start_leader(app, "k2");
    struct worker waiter = start_waiter(app, "k");
    assert_text(fetch(app, "k", .timeout_ms = BRIEF), "k1 stale aged 1000");
    let_go("k2");
    assert_text(worker_join(leader), "k1 stale aged 1000");
    assert_text(worker_join(waiter), "k1 stale aged 1000");

    leader = start_leader(app, "k3");
    invalidate("all");
    let_go("k3");
    assert_text(worker_join(leader), "failed \"k\": k3 broke");
}
