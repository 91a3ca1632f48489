/* Every option takes effect, or the logger is told why it cannot. */
#include <stdio.h>
#include <time.h>

#include "fetch/common.h"

FETCH_SUITE(options);

static char warnings[2048];

static void record_warning(const char *line, void *arg)
{
    (void)arg;
    size_t len = strlen(warnings);
    if (strncmp(line, TEXT("app WARNING ")) == 0)
        snprintf(warnings + len, sizeof warnings - len, "%s\n", line);
}

static larder_fetcher *logged(larder_fetcher *fetcher)
{
    warnings[0] = '\0';
    larder_fetcher_set_logger(fetcher, record_warning, NULL);
    return fetcher;
}

static void assert_one_warning(const char *part)
{
    assert_contains(warnings, part);
    check(strchr(warnings, '\n')[1] == '\0', "%s", warnings);
    warnings[0] = '\0';
}

static void list_ab(larder_key_list *keys, void *arg)
{
    (void)arg;
    larder_key_list_add(keys, TEXT("a"));
    larder_key_list_add(keys, TEXT("b"));
}

Test(options, a_revalidation_window_selects_its_policy)
{
    larder_fetcher *app =
        define(.ttl_ms = SECOND, .loader = origin_load, .stale_while_revalidate_ms = SECOND);
    assert_text(fetch(app, "k"), "k1 loaded");
    time_advance(SECOND);
    assert_text(fetch(app, "k"), "k1 stale aged 1000");
    assert_number(larder_fetcher_run_deferred(app), 1);
    time_advance(2 * SECOND);
    assert_text(fetch(app, "k"), "k3 loaded");
}

static int caches_a(const void *key, size_t key_len, void *arg)
{
    (void)arg;
    return key_len == 1 && *(const char *)key == 'a';
}

Test(options, a_not_found_ttl_or_rule_needs_no_flag)
{
    larder_fetcher *timed = define(.loader = origin_load, .not_found_ttl_ms = SECOND);
    larder_fetcher *ruled = define(.loader = origin_load, .caches_not_found = caches_a);
    reply_to("k", REPLY_NOT_FOUND);
    reply_to("a", REPLY_NOT_FOUND);
    assert_text(fetch(timed, "k"), "not-found loaded");
    assert_text(fetch(timed, "k"), "not-found hit");
    time_advance(SECOND);
    assert_text(fetch_many(ruled, "ak"), "not-found loaded, not-found loaded");
    assert_text(fetch_many(ruled, "ak"), "not-found hit, not-found loaded");
}

static int caches_second_failure_and_n(const larder_outcome *outcome, void *arg)
{
    (void)arg;
    if (outcome->status == LARDER_LOAD_FAILED)
        return is_text(outcome->message, "k2 broke");
    return outcome->status == LARDER_MISS && is_text(outcome->message, "") &&
           is_text(outcome->key, "n");
}

Test(options, the_rule_for_caching_sees_the_outcome)
{
    larder_fetcher *app =
        define(.loader = origin_load, .caches_outcome = caches_second_failure_and_n);
    reply_to("k", REPLY_FAILURE);
    assert_text(fetch(app, "k"), "failed \"k\": k1 broke");
    assert_text(fetch(app, "k"), "failed \"k\": k2 broke");
    time_advance(5 * SECOND - 1);
    assert_text(fetch(app, "k"), "failed \"k\": k2 broke");
    time_advance(1);
    assert_text(fetch(app, "k"), "failed \"k\": k3 broke");

    reply_to("m", REPLY_NOT_FOUND);
    reply_to("n", REPLY_NOT_FOUND);
    assert_text(fetch_many(app, "mn"), "not-found loaded, not-found loaded");
    assert_text(fetch_many(app, "mn"), "not-found loaded, not-found hit");
}

Test(options, a_forced_refresh_loads_despite_a_remembered_failure)
{
    larder_fetcher *app = define(.loader = origin_load, .error_ttl_ms = HOUR);
    reply_to("k", REPLY_FAILURE);
    assert_text(fetch(app, "k"), "failed \"k\": k1 broke");
    assert_text(fetch(app, "k", .flags = LARDER_FETCH_REFRESH), "failed \"k\": k2 broke");
    reply_to("k", REPLY_VALUE);
    assert_text(fetch(app, "k"), "failed \"k\": k2 broke");
    assert_text(fetch_many(app, "k", .flags = LARDER_FETCH_REFRESH), "k3 loaded");
    assert_text(fetch(app, "k"), "k3 hit");
}

#define REVALIDATING .ttl_ms = SECOND, .stale_while_revalidate_ms = HOUR

Test(options, a_refresh_that_no_one_runs_is_run_by_a_later_fetch)
{
    larder_fetcher *app = logged(define(REVALIDATING, .loader = origin_load));
    assert_text(fetch_many(app, "jk"), "j1 loaded, k1 loaded");
    time_advance(SECOND);
    reply_to("j", REPLY_FAILURE);
    assert_text(fetch_many(app, "jk"), "j1 stale aged 1000, k1 stale aged 1000");
    eventually(is_text(fetch(app, "k"), "k2 loaded"));
    assert_text(fetch(app, "k"), "k2 hit");
    assert_one_warning("larder_fetcher_run_deferred()");

    assert_text(fetch(app, "j"), "j1 stale aged 1000");
    assert_number(loads_of("j"), 2);
}

static const char *fetch_once(const char *key)
{
    larder_fetcher *fetcher;
    larder_fetcher_config config = {"app", REVALIDATING, .loader = origin_load};
    assert_ok(larder_fetcher_open(cache, &config, &fetcher));
    const char *outcome = fetch(fetcher, key);
    larder_fetcher_close(fetcher);
    return outcome;
}

Test(options, fetchers_that_each_live_for_one_fetch_still_refresh)
{
    assert_text(fetch_once("k"), "k1 loaded");
    for (int load = 1; load <= 2; load++) {
        time_advance(SECOND);
        assert_text(fetch_once("k"), text_of("k%d stale aged 1000", load));
        assert_text(fetch_once("k"), text_of("k%d stale aged 1000", load));
        time_advance(SECOND);
        assert_text(fetch_once("k"), text_of("k%d stale aged 2000", load));
        assert_text(fetch_once("k"), text_of("k%d hit", load + 1));
    }
    assert_number(stats_of(cache).entries, 1);
}

Test(options, prewarming_that_no_one_runs_is_run_by_a_later_fetch)
{
    larder_fetcher *app = logged(define(.loader = origin_load, .prewarm = list_ab));
    put(cache, "k", "there");
    eventually(is_text(fetch(app, "k"), "there hit") && loads_of("b") == 1);
    assert_text(fetch_many(app, "ab"), "a1 hit, b1 hit");
    assert_one_warning("larder_fetcher_run_deferred()");
}

Test(options, a_new_logger_hears_of_each_setting_that_cannot_take_effect)
{
    const struct {
        larder_fetcher_config config;
        const char *part;
    } cases[] = {
        {{.tags = (const char *[]){"t"}}, "tag_count is 0"},
        {{.layers = (const larder_layer *[]){larder_layer_shared()}}, "layer_count is 0"},
        {{.policy = LARDER_POLICY_MAX_AGE, .stale_while_revalidate_ms = 1},
         "stale_while_revalidate_ms"},
        {{.policy = LARDER_POLICY_CACHE_ONLY, .stale_if_error_ms = 1}, "stale_if_error_ms"},
        {{.policy = LARDER_POLICY_NETWORK_ONLY, .not_found_ttl_ms = 1}, "not-found"},
        {{.policy = LARDER_POLICY_NETWORK_ONLY, .error_ttl_ms = 1}, "error_ttl_ms"},
        {{.jitter_percent = 5}, "jitter_percent"},
        {{.flags = LARDER_FETCHER_REPAIR_LAYERS}, "REPAIR_LAYERS"},
        {{.flags = LARDER_FETCHER_SKIP_FAILED_LAYERS}, "SKIP_FAILED_LAYERS"},
        {{.prewarm_interval_ms = 1}, "no prewarm function"},
        {{.loader = origin_load, .prewarm = list_ab, .prewarm_concurrency = 2},
         "limited by threads"},
        {{.batch_loader = origin_load_batch, .prewarm = list_ab, .prewarm_concurrency = 2},
         "batch loader"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        logged(fetcher_open(cases[i].config));
        assert_one_warning(cases[i].part);
    }
    logged(define(REVALIDATING, .loader = origin_load, .stale_if_error_ms = HOUR,
                  .jitter_percent = 5, .error_ttl_ms = 1, .timeout_ms = HOUR, TAGS("t")));
    assert_text(warnings, "");
}

static void load_past_deadline(larder_load *load, void *arg)
{
    struct timespec end = {(load->monotonic_deadline_ms + 1) / 1000,
                           (load->monotonic_deadline_ms + 1) % 1000 * 1000000};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &end, NULL) != 0)
        continue;
    origin_load(load, arg);
}

Test(options, the_logger_hears_once_of_each_option_of_a_call_that_cannot_take_effect)
{
    larder_fetcher *app = logged(define(REVALIDATING, .loader = origin_load));
    for (int i = 0; i < 3; i++)
        fetch(app, "k", .tags = (const char *[]){"t"});
    assert_one_warning("tag_count is 0");
    fetch(app, "k", .arg = app);
    assert_one_warning("no loader of its own");
    fetch(app, "k", .concurrency = 2);
    assert_one_warning("only to larder_fetch_many()");
    fetch_many(app, "k", .concurrency = 2);
    assert_one_warning("limited by the fetcher's threads");
    fetch_many(app, "k", .concurrency = 2, .batch_loader = origin_load_batch);
    assert_one_warning("batch loader");
    assert_ok(
        larder_fetcher_set(app, TEXT("s"), TEXT("x"), &(larder_fetch_options){.timeout_ms = 1}));
    assert_one_warning("a set ignores");
    assert_text(fetch(app, "t", .loader = load_past_deadline, .timeout_ms = 1), "t1 loaded");
    assert_one_warning("timeout_ms");

    char buf[8];
    larder_load *load;
    assert_ok(larder_fetch_begin(app, TEXT("k"), &(larder_fetch_options){origin_load},
                                 &(larder_result){buf, sizeof buf}, &load));
    assert_one_warning("larder_fetch_begin()");
    time_advance(SECOND);
    assert_text(fetch(app, "k", .loader = origin_load, .arg = app), "k2 loaded");
    assert_one_warning("no release");
}
