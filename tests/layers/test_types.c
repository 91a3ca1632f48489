/* A value's type goes wherever the value does. */
#include "common.h"

LAYERS_SUITE(types);

static bool fetches_json(larder_fetcher *fetcher, const char *key, const char *expected)
{
    const char *actual = fetched(fetcher, key, OPTIONS(.type = LARDER_TYPE_JSON));
    return strcmp(actual, expected) == 0 && last.type == LARDER_TYPE_JSON;
}

static void assert_typed(larder_fetcher *fetcher, const char *key, const char *expected,
                         larder_type type)
{
    char buf[8];
    larder_result into_buffer = {buf, sizeof buf};
    assert_fetches(fetcher, key, expected);
    cr_assert_eq(last.type, type);
    for (int i = 0; i < 2; i++) {
        assert_ok(larder_fetch(fetcher, TEXT(key), NULL, &into_buffer));
        cr_assert_eq(into_buffer.type, type);
    }
}

Test(types, survive_a_load_and_a_set_in_each_layer)
{
    larder_fetcher *fetchers[] = {define("shared"), define("private", LAYERS(private_layer(4096))),
                                  define("files", LAYERS(directory_layer()))};
    for (size_t i = 0; i < sizeof fetchers / sizeof(larder_fetcher *); i++) {
        check(fetches_json(fetchers[i], "k", text_of("v%zu from loader", i + 1)));
        assert_typed(fetchers[i], "k", text_of("v%zu from 0", i + 1), LARDER_TYPE_JSON);
        assert_ok(larder_fetcher_set(fetchers[i], TEXT("k"), TEXT("42"),
                                     OPTIONS(.type = LARDER_TYPE_INTEGER)));
        assert_typed(fetchers[i], "k", "42 from 0", LARDER_TYPE_INTEGER);
        assert_ok(larder_fetcher_set(fetchers[i], TEXT("k"), TEXT("42"), NULL));
        assert_typed(fetchers[i], "k", "42 from 0", LARDER_TYPE_NONE);
    }
}

Test(types, survive_a_refill)
{
    larder_info info;
    larder_fetcher *fetcher = define(LAYERS(private_layer(4096), SHARED, directory_layer()));
    check(fetches_json(fetcher, "k", "v1 from loader"));
    assert_ok(larder_delete(cache, TEXT("k")));
    assert_typed(fetcher, "k", "v1 from 2", LARDER_TYPE_JSON);
    assert_ok(larder_inspect(cache, TEXT("k"), &info));
    cr_assert_eq(info.type, LARDER_TYPE_JSON);
}

static bool waits_for_json(larder_fetcher *fetcher)
{
    return fetches(fetcher, "k", "v1 from loader") && last.type == LARDER_TYPE_JSON &&
           fetches(fetcher, "k", "v1 from 0") && last.type == LARDER_TYPE_JSON;
}

Test(types, reach_a_waiter_and_its_private_copy)
{
    pid_t leader;
    pid_t waiter;
    larder_fetcher *fetcher = define(LAYERS(private_layer(4096)));
    origin->holds = true;
    in_worker(leader, fetches_json(fetcher, "k", "v1 from loader"));
    eventually(origin->loads == 1);
    in_worker(waiter, waits_for_json(fetcher));
    eventually(stats_of(cache).flight_waiters == 1);
    origin_release();
    child_join(leader);
    child_join(waiter);
}

static void load_true_or_stale(larder_load *load, void *arg)
{
    *(larder_type *)arg = larder_load_stale_type(load);
    if (load->stale != NULL)
        larder_load_value(load, load->stale, load->stale_len);
    else
        larder_load_typed_value(load, TEXT("true"), LARDER_TYPE_BOOLEAN);
}

Test(types, are_a_loaders_to_give_and_stay_with_a_stale_value)
{
    larder_type seen;
    larder_fetcher *fetcher =
        define(.loader = load_true_or_stale, .arg = &seen, .stale_if_error_ms = TTL_MS);
    assert_typed(fetcher, "k", "true from loader", LARDER_TYPE_BOOLEAN);
    cr_assert_eq(seen, LARDER_TYPE_NONE);
    time_advance(TTL_MS);
    assert_typed(fetcher, "k", "true from loader", LARDER_TYPE_BOOLEAN);
    cr_assert_eq(seen, LARDER_TYPE_BOOLEAN);
}

Test(types, refuse_a_value_of_the_wrong_form_and_leave_the_old_one)
{
    larder_fetcher *fetchers[] = {define("shared"), define("private", LAYERS(private_layer(4096))),
                                  define("files", LAYERS(directory_layer()))};
    for (size_t i = 0; i < sizeof fetchers / sizeof(larder_fetcher *); i++) {
        assert_ok(larder_fetcher_set(fetchers[i], TEXT("k"), TEXT("old"), NULL));
        assert_status(larder_fetcher_set(fetchers[i], TEXT("k"), TEXT("x"),
                                         OPTIONS(.type = LARDER_TYPE_INTEGER)),
                      LARDER_INVALID);
        assert_contains(larder_errmsg(cache), "decimal digits");
        assert_text(fetched(fetchers[i], "k",
                            OPTIONS(.type = LARDER_TYPE_FLOAT, .flags = LARDER_FETCH_REFRESH)),
                    larder_strerror(LARDER_INVALID));
        assert_contains(larder_errmsg(cache), "8 bytes");
        assert_text(fetched(fetchers[i], "k", OPTIONS(.type = 99)),
                    larder_strerror(LARDER_INVALID));
        assert_fetches(fetchers[i], "k", "old from 0");
    }
}
