/* The allocation suite's tests of fetchers. */
#include <stdlib.h>
#include <unistd.h>

#include <larder/fetch.h>

#include "faults/starving.h"

#define TTL_MS HOUR

static larder_fetcher_config definition;
static larder_fetcher *fetcher;
static atomic_int unreleased;
static atomic_bool has_prewarmed;

static void load_one(larder_load *load, void *arg)
{
    (void)arg;
    char value[VALUE_LEN];
    fill(value, load->key, edition);
    if (definition.tag_count > 0)
        larder_load_tag(load, "loaded");
    larder_load_value(load, value, VALUE_LEN);
    if (strcmp(load->key, "warm") == 0)
        has_prewarmed = true;
}

static void load_batch(larder_load *const *loads, size_t count, void *arg)
{
    for (size_t i = 0; i < count; i++)
        load_one(loads[i], arg);
}

static void list_warm_keys(larder_key_list *keys, void *arg)
{
    (void)arg;
    larder_key_list_add(keys, TEXT("warm"));
}

static void release(void *arg)
{
    (void)arg;
    unreleased--;
}

static larder_fetch_options with_own_loader(void)
{
    unreleased++;
    return (larder_fetch_options){load_one, &unreleased, release};
}

static larder_status judged_here(larder_status status)
{
    return judged(larder_fetcher_cache(fetcher), status);
}

/* Frees the value, and returns whether there was one that is not stale. */
static bool check_result(const char *key, larder_result *result)
{
    check((result->status == LARDER_OK) == (result->value != NULL));
    check(result->value == NULL ||
              is_edition(result->value, result->value_len, key, edition - (result->stale != 0)),
          "%s is %.20s", key, (char *)result->value);
    free(result->value);
    return result->status == LARDER_OK && !result->stale;
}

static bool fetch(const char *key, const larder_fetch_options *options)
{
    larder_result result = {0};
    judged_here(larder_fetch(fetcher, TEXT(key), options, &result));
    return check_result(key, &result);
}

/* The key that comes twice waits for its own load. */
static void fetch_many(const char *first, const char *second, const larder_fetch_options *options)
{
    larder_key keys[] = {{TEXT(first)}, {TEXT("single")}, {TEXT(second)}, {TEXT(first)}};
    larder_result results[COUNT_OF(keys)] = {0};
    larder_status status =
        judged_here(larder_fetch_many(fetcher, keys, COUNT_OF(keys), options, results));
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        check(check_result(keys[i].key, &results[i]) || status != LARDER_OK);
}

static void fetch_in_steps(const char *key)
{
    larder_result result = {0};
    larder_load *load;
    larder_status status = larder_fetch_begin(fetcher, TEXT(key), NULL, &result, &load);
    if (status != LARDER_MISS && judged_here(status) != LARDER_OK)
        check(load == NULL, "a failure came with a load");
    check_result(key, &result);
    if (load == NULL)
        return;
    load_one(load, NULL);
    judged_here(larder_fetch_commit(load, &result));
    check_result(key, &result);
}

static void resolve(const char *key)
{
    larder_result path = {0};
    larder_status status = larder_fetch_resolve(fetcher, TEXT(key), NULL, &path);
    if (is_done(larder_fetcher_cache(fetcher), status))
        check(access(path.value, R_OK) == 0);
    free(path.value);
}

/* Once either has returned, the old value may not be served even as a stale one. */
static void replace_and_remove(void)
{
    char value[VALUE_LEN];
    fill(value, "replaced", edition);
    if (judged_here(larder_fetcher_set(fetcher, TEXT("replaced"), value, VALUE_LEN, NULL)) ==
        LARDER_OK)
        check(fetch("replaced", NULL) || famine_has_struck());
    if (judged_here(larder_fetcher_delete(fetcher, TEXT("removed"))) == LARDER_OK)
        check(larder_fetcher_get(fetcher, TEXT("removed"), &(larder_result){0}) != LARDER_OK);
}

static void fetch_in_every_way(void)
{
    larder_fetch_options options = with_own_loader();
    fetch("stale", NULL);
    fetch("single", NULL);
    fetch("single", NULL);
    fetch("granted", &options);
    fetch_many("batched", "also batched", NULL);
    options = with_own_loader();
    fetch_many("one by one", "also one by one", &options);
    fetch_in_steps("stepped");
    fetch_in_steps("stale in steps");
    fetch("refilled", NULL);
    if (definition.layer_count > 0 && definition.layers[0]->view != NULL)
        resolve("viewed");
    replace_and_remove();
    if (definition.threads == 0)
        larder_fetcher_run_deferred(fetcher);
}

/* Leaves stale values of the edition before this one, and a fresh one outside the cache. */
static void store_stale_values(void)
{
    static const char *const keys[] = {"stale", "stale in steps", "replaced", "removed"};
    char value[VALUE_LEN];
    larder_fetcher_config quiet = definition;
    quiet.prewarm = NULL;
    assert_ok(larder_flush_all(cache));
    assert_ok(larder_fetcher_open(cache, &quiet, &fetcher));
    assert_ok(larder_fetcher_flush(fetcher));
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        fill(value, keys[i], edition - 1);
        assert_ok(larder_fetcher_set(fetcher, TEXT(keys[i]), value, VALUE_LEN, NULL));
    }
    time_advance(TTL_MS);
    fill(value, "refilled", edition);
    assert_ok(larder_fetcher_set(fetcher, TEXT("refilled"), value, VALUE_LEN, NULL));
    assert_ok(larder_delete(larder_fetcher_cache(fetcher), TEXT("refilled")));
    larder_fetcher_close(fetcher);
}

/* With threads, refreshes and prewarming have to resume by themselves. */
static bool has_recovered(void)
{
    if (definition.threads == 0)
        larder_fetcher_run_deferred(fetcher);
    bool is_fresh = fetch("stale", NULL) && fetch("single", NULL);
    if (!has_prewarmed)
        time_advance(definition.prewarm_interval_ms);
    return is_fresh && (has_prewarmed || definition.prewarm == NULL);
}

static bool use_fetcher(enum victim victim, unsigned spared, bool lasting)
{
    store_stale_values();
    has_prewarmed = false;
    larder *handle = attach(NULL);
    famine_begin(victim, spared, lasting);
    if (judged(handle, larder_fetcher_open(handle, &definition, &fetcher)) == LARDER_OK)
        fetch_in_every_way();
    bool struck = famine_end();
    assert_no_flight_is_left();
    eventually(fetcher == NULL || has_recovered());
    larder_fetcher_close(fetcher);
    larder_close(handle);
    assert_number(unreleased, 0);
    return struck;
}

static void define(uint32_t threads)
{
    static const char *const tags[] = {"defined"};
    definition = (larder_fetcher_config){
        .ns = "loads",
        .ttl_ms = TTL_MS,
        .loader = load_one,
        .batch_loader = load_batch,
        .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE,
        .tags = tags,
        .tag_count = 1,
        .timeout_ms = 30 * SECOND,
        .threads = threads,
    };
}

Test(allocation, each_that_fails_in_a_fetch_is_a_clean_status_and_leaves_no_flight)
{
    define(0);
    definition.prewarm = list_warm_keys;
    definition.prewarm_interval_ms = 1;
    starve_everywhere(use_fetcher);
}

Test(allocation, each_that_fails_in_a_fetch_with_threads_leaves_the_pool_working)
{
    define(2);
    starve_everywhere(use_fetcher);
}

static bool prewarm(enum victim victim, unsigned spared, bool lasting)
{
    assert_ok(larder_flush_all(cache));
    has_prewarmed = false;
    famine_begin(victim, spared, lasting);
    judged(cache, larder_fetcher_open(cache, &definition, &fetcher));
    eventually(has_prewarmed || famine_has_struck());
    bool struck = famine_end();
    eventually(fetcher == NULL || has_recovered());
    larder_fetcher_close(fetcher);
    assert_no_flight_is_left();
    return struck;
}

Test(allocation, each_that_fails_in_prewarming_only_delays_it)
{
    define(1);
    definition.prewarm = list_warm_keys;
    definition.prewarm_interval_ms = 1;
    start_primary(IN_WORKER);
    starve(IN_WORKER, prewarm);
}

Test(allocation, each_that_fails_in_a_fetch_through_layers_serves_no_wrong_value)
{
    larder_layer *copies;
    larder_layer *files;
    assert_ok(larder_layer_open_private(MIB, &copies));
    assert_ok(larder_layer_open_directory(sandbox_path("files"), &files));
    define(0);
    definition.tag_count = 0;
    definition.layers = (const larder_layer *[]){copies, larder_layer_shared(), files};
    definition.layer_count = 3;
    starve_everywhere(use_fetcher);

    definition.layers = (const larder_layer *[]){files, copies};
    definition.layer_count = 2;
    start_primary(IN_WORKER);
    starve(IN_WORKER, use_fetcher);
    larder_layer_close(copies);
    larder_layer_close(files);
}
