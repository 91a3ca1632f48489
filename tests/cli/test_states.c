/* Entries that a fetcher has stored: not-founds, stale values, and those of other layers. */
#include <larder/fetch.h>

#include "program.h"

SERVED_SUITE(states);

static void find_nothing(larder_load *load, void *arg)
{
    (void)arg;
    larder_load_not_found(load);
}

static void await_stale(const char *key)
{
    do
        cr_assert_eq(run("inspect", key, "--json"), 0);
    while (strstr(last.out, "\"state\": \"fresh\"") != NULL);
    assert_contains(last.out, "\"state\": \"stale\"");
}

Test(states, a_cached_not_found_is_no_hit)
{
    larder_fetcher *fetcher;
    larder_fetcher_config config = {
        .ns = "default", .loader = find_nothing, .flags = LARDER_FETCHER_CACHE_NOT_FOUND};
    assert_ok(larder_fetcher_open(cache, &config, &fetcher));
    cr_assert_eq(larder_fetch(fetcher, BYTES("k"), NULL, &(larder_result){0}), LARDER_MISS);
    larder_fetcher_close(fetcher);

    assert_fails(run("get", "k"), 1, "cached not-found");
    assert_fails(run("get", "k", "--json"), 1, "cached not-found");
    cr_assert_eq(run("has", "k"), 1);
    cr_assert_eq(run("inspect", "k"), 0);
    assert_line("^state +not found ");
    cr_assert_eq(run("keys", "--long"), 0);
    assert_line("^ not found .* k$");

    assert_quiet(run("set", "k", ""));
    assert_quiet(run("get", "k"));
    assert_ok(larder_set(cache, BYTES("k"), BYTES("v"), &(larder_set_options){.user_flags = ~0U}));
    assert_prints(run("get", "k"), "v");
}

Test(states, a_value_in_another_layer_is_not_an_empty_one)
{
    larder_layer *layer;
    larder_fetcher *fetcher;
    assert_ok(larder_layer_open_private(1 << 20, &layer));
    larder_fetcher_config config = {
        .ns = "default", .layers = (const larder_layer *[]){layer}, .layer_count = 1};
    assert_ok(larder_fetcher_open(cache, &config, &fetcher));
    assert_ok(larder_fetcher_set(fetcher, BYTES("k"), BYTES("secret"), NULL));

    assert_fails(run("get", "k"), 1, "outside the shared cache");
    cr_assert_eq(run("inspect", "k"), 0);
    assert_line("^state +elsewhere ");
    larder_fetcher_close(fetcher);
    larder_layer_close(layer);
}

Test(states, a_value_past_a_ttl_of_its_own_is_stale)
{
    larder_fetcher *fetcher;
    larder_fetcher_config config = {.ns = "default",
                                    .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE};
    assert_ok(larder_fetcher_open(cache, &config, &fetcher));
    assert_ok(
        larder_fetcher_set(fetcher, BYTES("k"), BYTES("v"), &(larder_fetch_options){.ttl_ms = 1}));
    assert_ok(
        larder_fetcher_set(fetcher, BYTES("long"), BYTES("v"),
                           &(larder_fetch_options){.ttl_ms = (30 * 24 + 12) * INT64_C(3600000)}));
    larder_fetcher_close(fetcher);

    await_stale("k");
    cr_assert_eq(run("inspect", "long"), 0);
    assert_line("^state +fresh for another 30d 1[12]h$");
}

Test(states, a_commands_output_that_is_kept_past_its_ttl_is_stale)
{
    assert_prints(run("fetch", "k", "--ttl", "1ms", "--stale-if-error", "1h", "--tag", "t", "--",
                      "echo", "v"),
                  "v\n");
    assert_prints(
        run("fetch", "j", "--ttl", "1ms", "--policy", "stale-while-revalidate", "--", "echo", "v"),
        "v\n");
    await_stale("j");
    await_stale("k");
    assert_contains(last.out, "\"tags\": [\"t\"]");
    assert_prints(run("tags", "--json"),
                  "{\"tag\": \"t\", \"entries\": 1, \"invalidated_at_ms\": null}\n");
    cr_assert_eq(run("keys", "--long"), 0);
    assert_line(" stale  memory  k$");

    assert_prints(run("get", "k"), "v\n");
    for (const char *const *command = ARGS("get", "ttl"); *command != NULL; command++) {
        cr_assert_eq(run_on_terminal(*command, "k"), 0);
        assert_contains(last.out, "k has been stale for ");
    }
}
