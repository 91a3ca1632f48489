/* What an invalidation kills and spares, wherever the entries are. */
#include <stdio.h>
#include <stdlib.h>

#include "entities/depot.h"
#include "entities/shop.h"

SHOP_SUITE(cascades);

/* Account 1 has the projects a and b. Account 2 reuses its ids, and is touched by no rule of 1's.
 */
static const struct resident {
    char letter;
    const char *reference;
} residents[] = {
    {'A', "Account:1"},          {'B', "Invoice:1:i"},        {'C', "Search:1:q"},
    {'D', "Project:1:a"},        {'E', "Product/card:1:a:x"}, {'F', "Product/full:1:a:x"},
    {'G', "Product/card:1:a:y"}, {'H', "Review:1:a:x:r"},     {'I', "Review:1:a:y:r"},
    {'J', "Page:1:a:home"},      {'K', "Project:1:b"},        {'L', "Product/card:1:b:x"},
    {'M', "Page:1:b:home"},      {'a', "Account:2"},          {'b', "Invoice:2:i"},
    {'c', "Search:2:q"},         {'e', "Product/card:2:a:x"}, {'h', "Review:2:a:x:r"},
    {'j', "Page:2:a:home"},      {'1', "Plan:free"},          {'2', "Plan:paid"},
};

static const struct verdict {
    const char *reference;
    const char *dead;
    uint32_t flags;
} verdicts[] = {
    {"Product:1:a:x", "CEFGHJ"}, /* a sibling dies, but not the sibling's Review */
    {"Product:1:a", "CEFGHIJ"},
    {"Product:1:a:unknown", "CEFGJ"},
    {"Product:1:a:x", "EF", LARDER_ENTITY_NO_CASCADE},
    {"Review:1:a:x:r", "HIJ"},
    {"Page:1:a:home", "J"},
    {"Project:1:a", "DEFGHIJ"},
    {"Account:1", "ABCDEFGHIJKLM"},
    {"Account:1", "A", LARDER_ENTITY_NO_CASCADE},
    {"Account:3", ""},
    {"Plan:free", "Bb12"},
    {"Global", "ABCDEFGHIJKLMabcehj12"},
};

static void populate(larder_service *shop)
{
    for (size_t i = 0; i < COUNT_OF(residents); i++)
        store(shop, residents[i].reference, residents[i].reference);
}

static const char *the_dead(larder_service *shop)
{
    static char letters[COUNT_OF(residents) + 1];
    char *end = letters;
    for (size_t i = 0; i < COUNT_OF(residents); i++) {
        const char *value = got(shop, residents[i].reference);
        if (strcmp(value, "(miss)") == 0)
            *end++ = residents[i].letter;
        else
            assert_text(value, residents[i].reference);
    }
    *end = '\0';
    return letters;
}

/* In a process with its own handle, the registry, and no configuration. */
static void invalidate_as_admin(const struct verdict *verdict, larder_service_options options)
{
    pid_t admin = child_fork();
    if (admin == 0) {
        larder *handle;
        larder_service *service;
        uint64_t killed = UINT64_MAX;
        require(larder_open(sandbox_cache, NULL, &handle) == LARDER_OK);
        require(larder_service_open(handle, registry, &options, &service) == LARDER_OK);
        require(invalidate(service, verdict->reference, verdict->flags, &killed) == LARDER_OK);
        require(killed == strlen(verdict->dead));
        child_exit();
    }
    child_join(admin);
}

static void assert_verdicts(larder_service *shop, larder_service_options of_admin)
{
    for (const struct verdict *verdict = verdicts; verdict < verdicts + COUNT_OF(verdicts);
         verdict++) {
        populate(shop);
        invalidate_as_admin(verdict, of_admin);
        const char *dead = the_dead(shop);
        check(strcmp(dead, verdict->dead) == 0, "%s killed %s", verdict->reference, dead);
    }
}

Test(cascades, an_admin_with_only_the_registry_kills_what_the_rules_say)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    larder_service_options options = {.prefix = "shop/"};
    larder_service *unprefixed = shop_open(cache, (larder_service_options){0});
    larder_service *elsewhere = shop_open(in_namespace("elsewhere"), options);
    populate(unprefixed);
    populate(elsewhere);
    assert_verdicts(shop_open(cache, options), options);
    assert_text(the_dead(unprefixed), "");
    assert_text(the_dead(elsewhere), "");
}

Test(cascades, reach_the_disk_tier)
{
    serve((larder_config){.memory = SMALL_MEMORY, .max_entries = 2});
    assert_verdicts(shop_open(cache, (larder_service_options){0}), (larder_service_options){0});
    cr_assert_gt(stats_of(cache).disk_hits, COUNT_OF(residents));
}

Test(cascades, reach_another_process_s_private_layer)
{
    static larder_layer *private;
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    assert_ok(larder_layer_open_private(MIB, &private));
    const larder_layer *layers[] = {private, larder_layer_shared()};
    for (size_t count = 1; count <= COUNT_OF(layers); count++)
        assert_verdicts(
            shop_open(cache, (larder_service_options){.layers = layers, .layer_count = count}),
            (larder_service_options){0});
}

Test(cascades, reach_a_deeper_layer_and_what_was_refilled_from_it)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    const larder_layer *layers[] = {larder_layer_shared(), depot_make()};
    larder_service_options options = {.layers = layers, .layer_count = 2};
    larder_service *shop = shop_open(cache, options);
    assert_verdicts(shop, options);

    populate(shop);
    assert_ok(larder_flush(cache));
    for (size_t i = 0; i < COUNT_OF(residents); i++)
        assert_text(fetched(shop, residents[i].reference), residents[i].reference);
    invalidate_as_admin(&verdicts[0], (larder_service_options){0});
    assert_text(the_dead(shop_open(cache, (larder_service_options){0})), verdicts[0].dead);
}

struct interruption {
    larder_service *admin;
    const struct verdict *verdict;
};

static void load_and_be_interrupted(larder_load *load, void *arg)
{
    const struct interruption *by = arg;
    larder_load_value(load, TEXT("old"));
    assert_ok(invalidate(by->admin, by->verdict->reference, by->verdict->flags, NULL));
}

Test(cascades, overtake_exactly_the_loads_whose_entries_they_would_kill)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    larder_service *shop = shop_open(cache, (larder_service_options){0});
    struct interruption by = {
        service_open(attach((larder_options){0}), (larder_service_options){0})};
    larder_fetch_options options = {load_and_be_interrupted, &by, .timeout_ms = ENDLESS};
    for (by.verdict = verdicts; by.verdict < verdicts + COUNT_OF(verdicts); by.verdict++) {
        assert_ok(larder_flush(cache));
        for (size_t i = 0; i < COUNT_OF(residents); i++) {
            const char *reference = residents[i].reference;
            larder_result result = {0};
            assert_ok(larder_entity_fetch(config_of(shop, reference), refer(reference).params,
                                          &options, &result));
            free(result.value);
            bool dies = strchr(by.verdict->dead, residents[i].letter) != NULL;
            check(strcmp(got(shop, reference), dies ? "(miss)" : "old") == 0, "%s under %s",
                  reference, by.verdict->reference);
        }
    }
}

Test(cascades, many_are_one_request_that_counts_each_entry_once_or_does_nothing)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    larder_service *shop = shop_open(cache, (larder_service_options){0});
    populate(shop);
    larder_params x = LARDER_PARAMS({"accountId", "1"}, {"projectId", "a"}, {"productId", "x"});
    larder_params account = LARDER_PARAMS({"accountId", "2"});
    const larder_invalidation sound[] = {{"Product", x},
                                         {"Project", x},
                                         {"Account", account, LARDER_ENTITY_NO_CASCADE},
                                         {.tag = "search:2"}};
    const struct {
        larder_invalidation invalidation;
        const char *sentence;
    } malformed[] = {
        {{"Nothing"}, "no entity \"Nothing\""},
        {{"Project", account}, "Project needs the parameter \"projectId\""},
        {{"Review", x}, "Review needs the parameter \"reviewId\""},
        {{"Invoice", account, LARDER_ENTITY_NO_CASCADE},
         "Invoice needs the parameter \"invoiceId\""},
        {{"Account", account, 2}, "unknown flags"},
        {{"Account", account, .tag = "t"}, "either an entity or a tag"},
        {{NULL}, "either an entity or a tag"},
        {{.tag = ""}, "a tag is NULL or empty"},
        {{.tag = "t", .reserved = {1}}, "larder_invalidation.reserved"},
    };
    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        larder_invalidation pair[] = {sound[0], malformed[i].invalidation};
        assert_refused(cache, larder_entity_invalidate_many(shop, pair, 2, NULL), LARDER_INVALID,
                       malformed[i].sentence);
    }
    assert_refused(cache, larder_entity_invalidate_many(shop, NULL, 1, NULL), LARDER_INVALID,
                   "list of invalidations is NULL");
    uint64_t killed = 1;
    assert_ok(larder_entity_invalidate_many(shop, NULL, 0, &killed));
    assert_number(killed, 0);
    assert_text(the_dead(shop), "");

    unsigned requests = faults->requests;
    assert_ok(larder_entity_invalidate_many(shop, sound, COUNT_OF(sound), &killed));
    assert_number(faults->requests, requests + 1);
    assert_text(the_dead(shop), "CDEFGHIJac");
    assert_number(killed, strlen("CDEFGHIJac"));
}

static void load_with_tag(larder_load *load, void *arg)
{
    larder_load_value(load, TEXT("v"));
    larder_load_tag(load, arg);
}

Test(cascades, a_tag_kills_its_bearers_and_cannot_pose_as_a_dependency)
{
    serve_memory_only((larder_config){.memory = SMALL_MEMORY});
    larder_service *shop = shop_open(cache, (larder_service_options){0});
    larder_entity_cache *plans = config_of(shop, "Plan");
    const char *tags[] = {"dep:Account:accountId=1", "entry:Account:accountId=1", "tag:search:1",
                          "on sale", repeated('t', 2 * KIB)};
    populate(shop);
    for (size_t i = 0; i < COUNT_OF(tags); i++) {
        assert_ok(larder_entity_set(plans, refer("Plan:free").params, TEXT("v"),
                                    &(larder_fetch_options){.tags = &tags[i], .tag_count = 1}));
        assert_ok(
            larder_entity_invalidate_many(shop, &(larder_invalidation){.tag = tags[i]}, 1, NULL));
        assert_text(the_dead(shop), "1");
    }

    larder_result result = {0};
    assert_ok(larder_entity_fetch(plans, refer("Plan:free").params,
                                  &(larder_fetch_options){load_with_tag, "late"}, &result));
    free(result.value);
    assert_text(got(shop, "Plan:free"), "v");
    assert_ok(larder_entity_invalidate_many(shop, &(larder_invalidation){.tag = "late"}, 1, NULL));
    assert_text(the_dead(shop), "1");
}

Test(cascades, work_with_eight_parameters_and_with_values_too_long_for_a_tag)
{
    serve_memory_only((larder_config){.memory = 32 * MIB});
    larder_registry_close(registry);
    const larder_entity entities[] = {{"Wide", "all", {"b", "c", "d", "e", "f", "g", "h"}},
                                      {"Narrow", "all", {"h"}}};
    assert_ok(larder_registry_open(&registry));
    assert_ok(larder_registry_add_scopes(registry, &(larder_scope){"all", {"a"}}, 1));
    assert_ok(larder_registry_add_entities(registry, entities, 2));
    assert_ok(larder_registry_build(registry));
    larder_service *service = service_open(
        cache, (larder_service_options){CONFIGS({"Narrow", HOUR, .depends_on = {{"Wide"}}})});
    larder_entity_cache *narrow = config_of(service, "Narrow");

    const char *tenant = repeated('t', LARDER_MAX_KEY_LEN + 2);
    larder_params ours = LARDER_PARAMS({"a", tenant}, {"b", "1"}, {"c", "1"}, {"d", "1"},
                                       {"e", "1"}, {"f", "1"}, {"g", "1"}, {"h", "1"});
    larder_params theirs = LARDER_PARAMS({"a", tenant + 1}, {"h", "1"});
    assert_ok(larder_entity_set(narrow, ours, TEXT("v"), NULL));
    assert_ok(larder_entity_set(narrow, theirs, TEXT("v"), NULL));
    assert_ok(larder_entity_invalidate(service, "Wide", ours, 0, NULL));
    larder_result result = {scratch(1), 1};
    assert_status(larder_entity_get(narrow, ours, &result), LARDER_MISS);
    assert_ok(larder_entity_get(narrow, theirs, &result));
}
