/* Calls that are refused, each with a sentence that names the cause. */
#include "fetch/common.h"

FETCH_SUITE(arguments);

#define assert_invalid(call) assert_status(call, LARDER_INVALID)

static void list_nothing(larder_key_list *keys, void *arg)
{
    (void)keys;
    (void)arg;
}

Test(arguments, a_bad_definition_makes_no_fetcher)
{
    const struct {
        larder_fetcher_config definition;
        larder_status status;
        const char *cause;
    } cases[] = {
        {{NULL}, LARDER_INVALID, "namespace"},
        {{text_of("%0256d", 0)}, LARDER_TOO_LARGE, "namespace"},
        {{"app", .ttl_ms = -1}, LARDER_INVALID, "ttl_ms"},
        {{"app", .ttl_ms = LARDER_MAX_DURATION_MS + 1}, LARDER_TOO_LARGE, "ttl_ms"},
        {{"app", .stale_while_revalidate_ms = -1}, LARDER_INVALID, "stale_while_revalidate_ms"},
        {{"app", .stale_if_error_ms = -1}, LARDER_INVALID, "stale_if_error_ms"},
        {{"app", .not_found_ttl_ms = -1}, LARDER_INVALID, "not_found_ttl_ms"},
        {{"app", .timeout_ms = -1}, LARDER_INVALID, "timeout_ms"},
        {{"app", .lease_ms = -1}, LARDER_INVALID, "lease_ms"},
        {{"app", .error_ttl_ms = -1}, LARDER_INVALID, "error_ttl_ms"},
        {{"app", .prewarm_interval_ms = -1}, LARDER_INVALID, "prewarm_interval_ms"},
        {{"app", .policy = (larder_policy)6}, LARDER_INVALID, "policy"},
        {{"app", .flags = 1U << 20}, LARDER_INVALID, "flags"},
        {{"app", .jitter_percent = 100}, LARDER_INVALID, "jitter"},
        {{"app", .threads = 257}, LARDER_INVALID, "threads"},
        {{"app", .prewarm = list_nothing}, LARDER_INVALID, "loader"},
        {{"app", TAGS("good", "")}, LARDER_INVALID, "tag"},
        {{"app", .tag_count = 1}, LARDER_INVALID, "tag"},
        {{"app", .reserved[10] = 1}, LARDER_INVALID, "reserved"},
    };
    larder_fetcher *sound = define();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        larder_fetcher *fetcher = sound;
        larder_status status = larder_fetcher_open(cache, &cases[i].definition, &fetcher);
        check(status == cases[i].status && fetcher == NULL, "case %zu", i);
        assert_contains(larder_errmsg(cache), cases[i].cause);
    }
    assert_invalid(larder_fetcher_open(NULL, &(larder_fetcher_config){"app"}, &sound));
    assert_invalid(larder_fetcher_open(cache, NULL, &sound));
    assert_invalid(larder_fetcher_open(cache, &(larder_fetcher_config){"app"}, NULL));
}

Test(arguments, bad_options_and_keys_are_refused_before_anything_is_loaded)
{
    static const char long_key[LARDER_MAX_KEY_LEN + 1] = "k";
    const struct {
        larder_fetch_options options;
        const char *cause;
    } cases[] = {
        {{.ttl_ms = -1}, "ttl_ms"},
        {{.timeout_ms = -1}, "timeout_ms"},
        {{.policy = (larder_policy)6}, "policy"},
        {{.flags = 1U << 20}, "flag"},
        {{.flags = LARDER_FETCHER_CACHE_NOT_FOUND}, "flag"},
        {{TAGS("")}, "tag"},
        {{.tag_count = 1}, "tag"},
        {{.reserved[3] = 1}, "reserved"},
    };
    larder_fetcher *app = define(.loader = origin_load);
    larder_result result = {0};
    larder_load *load;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const larder_fetch_options *options = &cases[i].options;
        assert_invalid(larder_fetch(app, TEXT("k"), options, &result));
        assert_contains(larder_errmsg(larder_fetcher_cache(app)), cases[i].cause);
        assert_invalid(larder_fetch_many(app, &(larder_key){TEXT("k")}, 1, options, &result));
        assert_invalid(result.status);
        assert_invalid(larder_fetch_begin(app, TEXT("k"), options, &result, &load));
        assert_invalid(larder_fetcher_set(app, TEXT("k"), TEXT("x"), options));
    }
    assert_invalid(larder_fetch(app, NULL, 1, NULL, &result));
    assert_invalid(larder_fetch(app, "", 0, NULL, &result));
    assert_status(larder_fetch(app, long_key, sizeof long_key, NULL, &result), LARDER_TOO_LARGE);
    assert_status(larder_fetcher_set(app, TEXT("k"), long_key, MAX_VALUE + 1, NULL),
                  LARDER_TOO_LARGE);
    assert_invalid(larder_fetcher_set(app, TEXT("k"), NULL, 1, NULL));
    assert_number(loads_of("k") + stats_of(cache).entries + stats_of(cache).flights, 0);

    larder_result results[2] = {0};
    assert_invalid(larder_fetch_many(app, (larder_key[]){{"", 0}, {"k", 1}}, 2, NULL, results));
    assert_invalid(results[0].status);
    assert_text(outcome_of(app, &results[1]), "k1 loaded");

    /* Neither may be taken to mean the whole namespace. */
    assert_invalid(larder_fetcher_delete(app, NULL, 0));
    assert_invalid(larder_fetcher_invalidate(app, NULL, 1, NULL));
    assert_value(cache, "k", "k1");
}

Test(arguments, null_is_refused_or_ignored_everywhere)
{
    larder_fetcher *app = define(.loader = origin_load);
    larder_result result = {0};
    larder_load *load;
    assert_invalid(larder_fetch(NULL, TEXT("k"), NULL, &result));
    assert_invalid(larder_fetch(app, TEXT("k"), NULL, NULL));
    assert_invalid(larder_fetch_many(NULL, NULL, 0, NULL, NULL));
    assert_invalid(larder_fetch_many(app, NULL, 1, NULL, &result));
    assert_invalid(larder_fetch_many(app, &(larder_key){TEXT("k")}, 1, NULL, NULL));
    assert_invalid(larder_fetch_begin(NULL, TEXT("k"), NULL, &result, &load));
    assert_invalid(larder_fetch_begin(app, TEXT("k"), NULL, NULL, &load));
    assert_invalid(larder_fetch_begin(app, TEXT("k"), NULL, &result, NULL));
    assert_invalid(larder_fetch_commit(NULL, &result));
    assert_invalid(larder_fetcher_get(NULL, TEXT("k"), &result));
    assert_invalid(larder_fetcher_get(app, TEXT("k"), NULL));
    assert_invalid(larder_fetcher_set(NULL, TEXT("k"), TEXT("x"), NULL));
    assert_invalid(larder_fetcher_delete(NULL, TEXT("k")));
    assert_invalid(larder_fetcher_invalidate(NULL, (const char *[]){"tag"}, 1, NULL));
    assert_invalid(larder_fetcher_flush(NULL));
    assert_invalid(larder_fetcher_dump(app, NULL, NULL));
    assert_invalid(larder_fetcher_stats(app, NULL));
    assert_invalid(larder_load_tag(NULL, "tag"));
    assert_invalid(larder_key_list_add(NULL, TEXT("k")));
    larder_load_value(NULL, TEXT("x"));
    larder_load_not_found(NULL);
    larder_load_fail(NULL, "no");
    larder_load_skip(NULL);
    larder_fetch_abort(NULL);
    larder_fetcher_set_logger(NULL, NULL, NULL);
    larder_fetcher_close(NULL);
    check(larder_fetcher_cache(NULL) == NULL && larder_fetcher_run_deferred(NULL) == 0);

    larder_flight flight;
    void *value;
    size_t len;
    assert_invalid(larder_flight_do(cache, TEXT("k"), NULL, NULL, NULL, &value, &len));
    assert_invalid(larder_flight_begin(NULL, TEXT("k"), NULL, &flight));
    assert_invalid(larder_flight_begin(cache, TEXT("k"), NULL, NULL));
    assert_invalid(larder_flight_begin(cache, NULL, 1, NULL, &flight));
    assert_invalid(larder_flight_wait(cache, NULL, 0, &value, &len, NULL));
    assert_invalid(larder_flight_end(cache, NULL, &(larder_ending){0}, NULL));
    assert_invalid(larder_flight_forget(NULL, TEXT("k")));
    assert_ok(larder_flight_begin(cache, TEXT("k"), NULL, &flight));
    assert_invalid(larder_flight_end(cache, &flight, NULL, NULL));
    assert_number(loads_of("k") + stats_of(cache).flights, 0);
}
