/* Tags across layers, some of which cannot invalidate them. */
#include "common.h"

LAYERS_SUITE(tags);

static larder_status invalidate(larder_fetcher *fetcher, const char *tag)
{
    return larder_fetcher_invalidate(fetcher, &tag, 1, NULL);
}

static void load_with_tag(larder_load *load, void *arg)
{
    (void)arg;
    larder_load_tag(load, "t");
    larder_load_value(load, TEXT("tagged"));
}

Test(tags, are_refused_wherever_they_are_given_if_a_layer_cannot_invalidate_them)
{
    const larder_layer *files = directory_layer();
    larder_fetcher *fetcher;
    assert_status(
        larder_fetcher_open(cache, &(larder_fetcher_config){"n", LAYERS(SHARED, files), TAGS("t")},
                            &fetcher),
        LARDER_INVALID);
    assert_contains(larder_errmsg(cache), "\"directory\" cannot invalidate tags");

    fetcher = define(LAYERS(SHARED, files));
    assert_text(fetched(fetcher, "k", OPTIONS(TAGS("t"))), larder_strerror(LARDER_INVALID));
    assert_status(larder_fetcher_set(fetcher, TEXT("k"), TEXT("v"), OPTIONS(TAGS("t"))),
                  LARDER_INVALID);
    assert_status(invalidate(fetcher, "t"), LARDER_INVALID);
    assert_text(fetched(fetcher, "k", OPTIONS(load_with_tag)), larder_strerror(LARDER_LOAD_FAILED));
    assert_contains(larder_errmsg(larder_fetcher_cache(fetcher)), "cannot invalidate tags");
    assert_absent(cache, "k");
    cr_assert_eq(count_files(), 0);
}

Test(tags, travel_with_a_refill)
{
    struct script *middle = script_make();
    struct script *deep = script_make();
    larder_fetcher *fetcher = define(LAYERS(SHARED, &middle->layer, &deep->layer));
    script_plant(deep, "old", time_wall(), "t");
    assert_fetches(fetcher, "k", "old from 2");
    assert_ok(invalidate(fetcher, "other"));
    assert_fetches(fetcher, "k", "old from 0");
    assert_ok(invalidate(fetcher, "t"));
    assert_fetches(fetcher, "k", "v1 from loader");
}

Test(tags, keep_an_entry_out_of_a_layer_that_cannot_invalidate_them)
{
    larder_fetcher *fetcher = define(LAYERS(directory_layer(), SHARED));
    put(cache, "k", "tagged", TAGS("t"));
    assert_fetches(fetcher, "k", "tagged from 1");
    assert_ok(larder_invalidate(cache, (const char *[]){"t"}, 1, NULL));
    assert_fetches(fetcher, "k", "v1 from loader");
}

Test(tags, that_a_deep_entry_has_gained_reach_the_private_copies_made_from_it)
{
    struct script *deep = script_make();
    larder_fetcher *fetcher = define(LAYERS(private_layer(4096), &deep->layer));
    by_worker(fetches(fetcher, "k", "v1 from loader"));
    script_plant(deep, "rewritten", time_wall(), "t");
    assert_fetches(fetcher, "k", "rewritten from 1");
    assert_fetches(fetcher, "k", "rewritten from 0");
    by_worker(invalidate(fetcher, "t") == LARDER_OK);
    assert_fetches(fetcher, "k", "v2 from loader");
}

Test(tags, that_are_malformed_reach_no_layer)
{
    struct script *deep = script_make();
    larder_fetcher *fetcher = define(LAYERS(SHARED, &deep->layer));
    assert_status(invalidate(fetcher, ""), LARDER_INVALID);
    cr_assert_eq(script_take_calls(deep), 0);
    assert_status(invalidate(fetcher, NULL), LARDER_INVALID);
    cr_assert_eq(script_take_calls(deep), 0);
}
