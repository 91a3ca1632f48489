/* Opening a service from its tables, its logger, and what its calls pass on to a fetcher. */
#include <stdio.h>

#include "entities/shop.h"

SHOP_SUITE(services);

static void load_id(larder_load *load, larder_params params, void *arg)
{
    (void)arg;
    larder_load_typed_value(load, TEXT(larder_param_value(params, "id", NULL)), LARDER_TYPE_TEXT);
}

static const larder_scope scopes[] = {{"global"}};
static const larder_entity entities[] = {{"User", "global", {"id"}}};
static const larder_entity_config configs[] = {{"User", HOUR, load_id}};

Test(services, open_from_their_tables_in_one_call)
{
    larder *handle = cache_start(NULL);
    larder_service *service;
    larder_service *admin;
    larder_entity_cache *users;
    assert_ok(larder_service_open(
        handle, NULL, &(larder_service_options){LARDER_TABLES(scopes, entities, configs)},
        &service));
    assert_ok(larder_service_find(service, "User", NULL, &users));
    assert_ok(larder_service_open(handle, larder_service_registry(service), NULL, &admin));

    char buf[8];
    larder_result result = {buf, sizeof buf};
    larder_params ada = LARDER_PARAMS({"id", "ada"});
    for (int i = 0; i < 3; i++) {
        assert_ok(larder_entity_fetch(users, ada, NULL, &result));
        check(result.value_len == 3 && result.type == LARDER_TYPE_TEXT);
        cr_assert_eq(result.layer, i == 0 ? LARDER_FROM_LOADER : 0);
    }
    assert_ok(larder_entity_invalidate(admin, "User", ada, 0, NULL));
    assert_status(larder_entity_get(users, ada, &result), LARDER_MISS);
    larder_service_close(admin);
    larder_service_close(service);
    larder_close(handle);
}

Test(services, name_the_fault_in_their_tables)
{
    static const larder_entity lost[] = {{"User", "nowhere"}};
    larder *handle = cache_start(NULL);
    larder_service *service;
    larder_service_options options = {LARDER_TABLES(scopes, lost, configs)};
    assert_refused(handle, larder_service_open(handle, NULL, &options, &service), LARDER_INVALID,
                   "the unknown scope \"nowhere\"");
    assert_refused(handle, larder_service_open(handle, registry, &options, &service),
                   LARDER_INVALID, "not both");
    options.entity_count = 0;
    assert_refused(handle, larder_service_open(handle, NULL, &options, &service), LARDER_INVALID,
                   "entity_count");
    check(service == NULL);
    larder_close(handle);
}

static char logged[1024];

static void record_line(const char *line, void *arg)
{
    (void)arg;
    size_t len = strlen(logged);
    snprintf(logged + len, sizeof logged - len, "%s\n", line);
}

static void assert_logged_once(const char *part)
{
    assert_contains(logged, part);
    check(strstr(strstr(logged, part) + 1, part) == NULL, "%s", logged);
    logged[0] = '\0';
}

Test(services, log_their_fetches_and_the_options_that_cannot_take_effect)
{
    larder *handle = cache_start(NULL);
    larder_service_set_logger(service_open(handle, (larder_service_options){.configs = configs}),
                              record_line, NULL);
    assert_logged_once("default WARNING configs are ignored");
    larder_service_set_logger(service_open(handle, (larder_service_options){.threads = 2}),
                              record_line, NULL);
    assert_logged_once("has no configuration");

    larder_service *shop =
        shop_open(handle, (larder_service_options){.flags = LARDER_FETCHER_REPAIR_LAYERS});
    larder_service_set_logger(shop, record_line, NULL);
    assert_logged_once("REPAIR_LAYERS");
    for (int i = 0; i < 2; i++)
        assert_ok(larder_entity_set(config_of(shop, "Plan"), refer("Plan:1").params, TEXT("x"),
                                    &(larder_fetch_options){.tags = (const char *[]){"t"}}));
    assert_logged_once("tag_count is 0");
    assert_ok(larder_entity_invalidate_many(
        shop, &(larder_invalidation){.tag = "t", .flags = LARDER_ENTITY_NO_CASCADE}, 1, NULL));
    assert_logged_once("ignores its params and flags");

    shop = shop_open(handle, (larder_service_options){0});
    larder_service_set_logger(shop, record_line, NULL);
    assert_text(fetched(shop, "Plan:1"), "x");
    assert_logged_once("default entry:Plan:planId=1 HIT shared");
    larder_service_set_logger(shop, NULL, NULL);
    assert_text(fetched(shop, "Plan:1"), "x");
    assert_text(logged, "");
    larder_close(handle);
}

static void load_batch(larder_load *const *loads, size_t count, void *arg)
{
    for (size_t i = 0; i < count; i++)
        larder_load_value(loads[i], TEXT((const char *)arg));
}

Test(services, take_a_calls_batch_loader_as_its_loader)
{
    char buf[8];
    larder *handle = cache_start(NULL);
    larder_service *shop = shop_open(handle, (larder_service_options){0});
    assert_ok(
        larder_entity_fetch(config_of(shop, "Plan"), refer("Plan:1").params,
                            &(larder_fetch_options){.batch_loader = load_batch, .arg = "gold"},
                            &(larder_result){buf, sizeof buf}));
    assert_text(got(shop, "Plan:1"), "gold");
    larder_close(handle);
}
