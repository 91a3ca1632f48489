#include "entities/shop.h"

#include <stdio.h>

#include "faults/famine.h"

larder_registry *registry;

static larder_service *services[16];
static size_t service_count;

static void tag_searches(larder_tag_list *tags, larder_params params, void *arg)
{
    (void)arg;
    larder_tag_list_add(tags, "search:%s", larder_param_value(params, "accountId", NULL));
}

static const larder_scope scopes[] = {
    {"global"},
    {"account", {"accountId"}},
    {"project", {"projectId"}},
};

static const larder_entity entities[] = {
    {"Global", "global"},
    {"Plan", "global", {"planId"}},
    {"Account", "account"},
    {"Invoice", "account", {"invoiceId"}},
    {"Search", "account", {"query"}},
    {"Project", "project"},
    {"Product", "project", {"productId"}, .extra_tags = tag_searches},
    {"Review", "project", {"productId", "reviewId"}},
    {"Page", "project", {"pageId"}},
};

static const larder_entity_config configs[] = {
    {"Plan", HOUR},
    {"Account", HOUR},
    {"Invoice", HOUR, .depends_on = {{"Plan"}}},
    {"Search", HOUR, .tags = tag_searches},
    {"Project", HOUR},
    {"Product", HOUR, .name = "card"},
    {"Product", HOUR, .name = "full"},
    {"Review", HOUR, .depends_on = {{"Product"}}},
    {"Page", HOUR, .depends_on = {{"Review"}}},
};

void shop_enter(void)
{
    suite_enter();
    famine_install();
    time_freeze();
    assert_ok(larder_registry_open(&registry));
    assert_ok(larder_registry_add_scopes(registry, scopes, COUNT_OF(scopes)));
    assert_ok(larder_registry_add_entities(registry, entities, COUNT_OF(entities)));
    assert_ok(larder_registry_build(registry));
}

void shop_leave(void)
{
    while (service_count > 0)
        larder_service_close(services[--service_count]);
    larder_registry_close(registry);
    suite_leave();
}

larder_service *service_open(larder *handle, larder_service_options options)
{
    check(service_count < COUNT_OF(services));
    check(larder_service_open(handle, registry, &options, &services[service_count]) == LARDER_OK,
          "%s", larder_errmsg(handle));
    return services[service_count++];
}

larder_service *shop_open(larder *handle, larder_service_options options)
{
    options.configs = configs;
    options.config_count = COUNT_OF(configs);
    return service_open(handle, options);
}

struct reference refer(const char *text)
{
    static struct {
        char text[64];
        larder_param items[LARDER_MAX_PARAMS];
    } places[8];
    static unsigned next;
    char *rest = places[next % 8].text;
    larder_param *items = places[next++ % 8].items;
    snprintf(rest, sizeof places[0].text, "%s", text);
    char *name = strsep(&rest, ":");
    const larder_entity *entity = larder_registry_entity(registry, strsep(&name, "/"));
    check(entity != NULL, "%s", text);

    const char *const *inherited = larder_registry_scope(registry, entity->scope)->params;
    const char *const *own = entity->unique_keys;
    size_t count = 0;
    while (rest != NULL)
        items[count++] =
            (larder_param){*inherited != NULL ? *inherited++ : *own++, strsep(&rest, ":")};
    return (struct reference){entity->name, name, {items, count}};
}

larder_entity_cache *config_of(larder_service *service, const char *reference)
{
    struct reference parts = refer(reference);
    larder_entity_cache *found;
    assert_ok(larder_service_find(service, parts.entity, parts.name, &found));
    return found;
}

void store(larder_service *service, const char *reference, const char *value)
{
    assert_ok(larder_entity_set(config_of(service, reference), refer(reference).params, TEXT(value),
                                NULL));
}

static const char *describe(larder_status status, const larder_result *result)
{
    check(status == result->status);
    if (status == LARDER_OK)
        return text_of("%.*s%s", (int)result->value_len, (const char *)result->value,
                       result->stale ? "(stale)" : "");
    if (status == LARDER_MISS)
        return result->not_found ? "(not found)" : "(miss)";
    return larder_strerror(status);
}

const char *got(larder_service *service, const char *reference)
{
    char buf[64];
    larder_result result = {buf, sizeof buf};
    return describe(
        larder_entity_get(config_of(service, reference), refer(reference).params, &result),
        &result);
}

const char *fetched(larder_service *service, const char *reference)
{
    char buf[64];
    larder_result result = {buf, sizeof buf};
    return describe(
        larder_entity_fetch(config_of(service, reference), refer(reference).params, NULL, &result),
        &result);
}

larder_status invalidate(larder_service *service, const char *reference, uint32_t flags,
                         uint64_t *killed)
{
    struct reference parts = refer(reference);
    return larder_entity_invalidate(service, parts.entity, parts.params, flags, killed);
}
