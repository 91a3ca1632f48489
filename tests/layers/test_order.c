/* Which layer answers, which are refilled, and what a failing one does. */
#include <stdio.h>

#include "common.h"

LAYERS_SUITE(order);

static int64_t stored_in_shared(void)
{
    larder_info info;
    assert_ok(larder_inspect(cache, TEXT("k"), &info));
    return info.stored_at_ms;
}

Test(order, a_load_reaches_every_layer_with_one_stored_time)
{
    struct script *first = script_make();
    struct script *third = script_make();
    larder_fetcher *fetcher = define(LAYERS(&first->layer, SHARED, &third->layer));
    int64_t began = time_wall();
    pid_t worker;
    script_hold(first, AFTER, CALL_WRITE);
    in_worker(worker, fetches(fetcher, "k", "v1 from loader"));
    script_await(first);
    time_advance(700);
    script_release(first);
    child_join(worker);

    assert_value(cache, "k", "v1");
    assert_text(script_value(third), "v1");
    cr_assert_eq(first->metadata.stored_at_ms, began);
    cr_assert_eq(third->metadata.stored_at_ms, began);
    cr_assert_eq(stored_in_shared(), began);
    assert_fetches(fetcher, "k", "v1 from 0");
    cr_assert_eq(last.age_ms, 700);
}

Test(order, a_deep_hit_refills_missing_and_stale_layers_without_renewing_the_value)
{
    struct script *stale = script_make();
    struct script *source = script_make();
    struct script *deeper = script_make();
    larder_fetcher *fetcher =
        define(LAYERS(private_layer(4096), SHARED, &stale->layer, &source->layer, &deeper->layer));
    int64_t stored = time_wall() - TTL_MS + 1;
    script_plant(stale, "older", stored - 1, NULL);
    script_plant(source, "good", stored, NULL);

    assert_fetches(fetcher, "k", "good from 3");
    assert_value(cache, "k", "good");
    assert_text(script_value(stale), "good");
    assert_text(script_value(deeper), "good");
    cr_assert_eq(stored_in_shared(), stored);
    cr_assert_eq(stale->metadata.stored_at_ms, stored);
    cr_assert_eq(source->calls[CALL_WRITE], 0);
    assert_fetches(fetcher, "k", "good from 0");
    cr_assert_eq(last.age_ms, TTL_MS - 1);

    larder_fetch_stats stats;
    assert_ok(larder_fetcher_stats(fetcher, &stats));
    cr_assert_arr_eq(stats.hits, ((uint64_t[LARDER_MAX_LAYERS]){1, 0, 0, 1}), sizeof stats.hits);
    time_advance(1);
    assert_fetches(fetcher, "k", "v1 from loader");
}

Test(order, the_policy_decides_which_layer_is_the_first_to_be_accepted)
{
    struct script *first = script_make();
    struct script *second = script_make();
    larder_fetcher *fetcher = define(LAYERS(&first->layer, &second->layer));
    script_plant(first, "old", time_wall() - TTL_MS, NULL);
    script_plant(second, "new", time_wall(), NULL);

    assert_text(fetched(fetcher, "k", OPTIONS(.policy = LARDER_POLICY_CACHE_ONLY)), "old from 0");
    cr_assert(last.stale);
    assert_fetches(fetcher, "k", "new from 1");
    assert_text(fetched(fetcher, "k", OPTIONS(.policy = LARDER_POLICY_NETWORK_ONLY)),
                "v1 from loader");
    assert_text(script_value(second), "v1");
}

Test(order, a_fresh_first_hit_touches_no_other_layer_unless_repair_is_asked_for)
{
    const larder_layer *firsts[] = {SHARED, private_layer(4096), &script_make()->layer};
    for (unsigned i = 0; i < 3; i++) {
        struct script *deep = script_make();
        larder_fetcher *plain = define(LAYERS(firsts[i], &deep->layer));
        larder_fetcher *repairing =
            define(LAYERS(firsts[i], &deep->layer), .flags = LARDER_FETCHER_REPAIR_LAYERS);
        int64_t stored = time_wall();
        assert_ok(larder_fetcher_set(plain, TEXT("k"), TEXT("v"), NULL));
        deep->is_present = false;
        script_take_calls(deep);
        time_advance(10);

        assert_fetches(plain, "k", "v from 0");
        cr_assert_eq(script_take_calls(deep), 0);
        assert_fetches(repairing, "k", "v from 0");
        assert_fetches(repairing, "k", "v from 0");
        assert_text(script_value(deep), "v");
        cr_assert_eq(deep->metadata.stored_at_ms, stored);
        cr_assert_eq(deep->calls[CALL_WRITE], 1);
    }
}

Test(order, a_stale_deep_hit_is_both_refilled_and_refreshed)
{
    struct script *deep = script_make();
    larder_fetcher *fetcher =
        define(LAYERS(SHARED, &deep->layer), .policy = LARDER_POLICY_STALE_WHILE_REVALIDATE);
    script_plant(deep, "old", time_wall() - TTL_MS, NULL);

    assert_fetches(fetcher, "k", "old from 1");
    assert_value(cache, "k", "old");
    cr_assert_eq(larder_fetcher_run_deferred(fetcher), 1);
    assert_fetches(fetcher, "k", "v1 from 0");
    assert_text(script_value(deep), "v1");
}

Test(order, a_failing_layer_fails_the_call_or_is_skipped)
{
    struct script *faulty = script_make();
    larder_fetcher *strict = define(LAYERS(&faulty->layer, SHARED));
    larder_fetcher *lenient =
        define(LAYERS(&faulty->layer, SHARED), .flags = LARDER_FETCHER_SKIP_FAILED_LAYERS);
    snprintf(origin->value, sizeof origin->value, "new");

    for (enum call call = CALL_PROBE; call <= CALL_WRITE; call++) {
        assert_ok(larder_flush(cache));
        script_plant(faulty, "old", time_wall() - (call == CALL_WRITE ? TTL_MS : 0), NULL);
        memset(faulty->fails, 0, sizeof faulty->fails);
        faulty->fails[call] = true;

        assert_fetches(strict, "k", larder_strerror(LARDER_IO));
        assert_contains(larder_errmsg(larder_fetcher_cache(strict)),
                        "the layer \"scripted\" failed: No space left");
        assert_absent(cache, "k");
        cr_assert_eq(stats_of(cache).flights, 0);

        script_plant(faulty, "old", time_wall() - (call == CALL_WRITE ? TTL_MS : 0), NULL);
        assert_fetches(lenient, "k", "new from loader");
        assert_fetches(lenient, "k", "new from 1");
        assert_text(script_value(faulty), call == CALL_WRITE ? "(miss)" : "new");
    }
}

Test(order, a_failed_removal_is_reported_and_the_other_layers_are_still_emptied)
{
    struct script *faulty = script_make();
    struct script *sound = script_make();
    larder_fetcher *fetcher = define(LAYERS(&faulty->layer, SHARED, &sound->layer), TAGS("t"),
                                     .flags = LARDER_FETCHER_SKIP_FAILED_LAYERS);
    for (enum call call = CALL_REMOVE; call <= CALL_INVALIDATE; call++) {
        memset(faulty->fails, 0, sizeof faulty->fails);
        assert_ok(larder_fetcher_set(fetcher, TEXT("k"), TEXT("v"), NULL));
        faulty->fails[call] = true;
        assert_status(call == CALL_REMOVE ? larder_fetcher_delete(fetcher, TEXT("k"))
                      : call == CALL_CLEAR
                          ? larder_fetcher_flush(fetcher)
                          : larder_fetcher_invalidate(fetcher, (const char *[]){"t"}, 1, NULL),
                      LARDER_IO);
        assert_contains(larder_errmsg(larder_fetcher_cache(fetcher)), "\"scripted\" failed");
        assert_absent(cache, "k");
        assert_text(script_value(sound), "(miss)");
    }
}

Test(order, a_value_kept_off_the_disk_reaches_no_deeper_layer_even_by_repair)
{
    struct script *deep = script_make();
    larder_fetcher *fetcher =
        define(LAYERS(SHARED, &deep->layer), .flags = LARDER_FETCHER_REPAIR_LAYERS);
    script_plant(deep, "old", time_wall() - TTL_MS, NULL);

    assert_text(fetched(fetcher, "k", OPTIONS(.flags = LARDER_NO_DISK)), "v1 from loader");
    assert_fetches(fetcher, "k", "v1 from 0");
    cr_assert_eq(deep->calls[CALL_WRITE], 0);
    assert_text(script_value(deep), "(miss)");
    larder_info info;
    assert_ok(larder_inspect(cache, TEXT("k"), &info));
    cr_assert(info.flags & LARDER_NO_DISK);
}

Test(order, a_layer_that_lacks_a_required_function_is_refused)
{
    larder_layer layer = script_make()->layer;
    larder_fetcher *fetcher;
    layer.clear = NULL;
    assert_status(
        larder_fetcher_open(cache, &(larder_fetcher_config){"n", LAYERS(SHARED, &layer)}, &fetcher),
        LARDER_INVALID);
    assert_contains(larder_errmsg(cache), "layer 1");
    assert_status(
        larder_fetcher_open(cache, &(larder_fetcher_config){"n", LAYERS(SHARED, SHARED)}, &fetcher),
        LARDER_INVALID);
}
