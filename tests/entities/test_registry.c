/* Declaring scopes and entities. */
#include <stdlib.h>

#include "entities/shop.h"

SHOP_SUITE(registries);

static void start_again(void)
{
    larder_registry_close(registry);
    assert_ok(larder_registry_open(&registry));
}

Test(registries, take_copies_of_rows_from_several_modules_in_any_order_until_built)
{
    char name[] = "Log";
    start_again();
    assert_ok(larder_registry_add_entities(registry,
                                           &(larder_entity){name, "inner", {"entity", "day"}}, 1));
    name[0] = 'D';
    assert_ok(larder_registry_add_scopes(registry, &(larder_scope){"outer", {"z", "y"}}, 1));
    assert_refused(NULL, larder_registry_build(registry), LARDER_INVALID,
                   "the entity \"Log\" is in the unknown scope \"inner\"");
    larder_service *service;
    assert_refused(NULL, larder_service_open(NULL, registry, NULL, &service), LARDER_INVALID,
                   "has not been built");

    const larder_scope scopes[] = {{"inner", {"a"}}, {"outer"}};
    assert_status(larder_registry_add_scopes(registry, scopes, 2), LARDER_EXISTS);
    check(larder_registry_scope(registry, "inner") == NULL);
    assert_ok(larder_registry_add_scopes(registry, scopes, 1));
    assert_ok(larder_registry_build(registry));
    assert_ok(larder_registry_build(registry));
    assert_refused(NULL, larder_registry_add_scopes(registry, &(larder_scope){"late"}, 1),
                   LARDER_INVALID, "can no longer be changed");
    assert_refused(NULL,
                   larder_registry_add_entities(registry, &(larder_entity){"Late", "outer"}, 1),
                   LARDER_INVALID, "can no longer be changed");

    const larder_scope *inner = larder_registry_scope(registry, "inner");
    check(inner == larder_registry_scope_at(registry, 1) && inner->params[3] == NULL);
    assert_text(text_of("%s%s%s", inner->params[0], inner->params[1], inner->params[2]), "yza");
    assert_text(larder_registry_entity_at(registry, 0)->name, "Log");
    check(larder_registry_entity(registry, "Log") == larder_registry_entity_at(registry, 0));
    check(larder_registry_entity(registry, "Dog") == NULL);
    check(larder_registry_entity_at(registry, 1) == NULL);
    check(larder_registry_scope_at(registry, 2) == NULL);

    char *key;
    assert_ok(larder_service_entry_key(service_open(NULL, (larder_service_options){0}), "Log", NULL,
                                       refer("Log:1:2:3:4:5").params, &key));
    assert_text(key, "entry:Log:y=1:z=2:a=3:day=4:entity=5");
    free(key);
}

static larder_status declare(const larder_scope *scope, const larder_entity *entity)
{
    start_again();
    assert_ok(larder_registry_add_scopes(registry, &(larder_scope){"top", {"t"}}, 1));
    assert_ok(larder_registry_add_entities(registry, &(larder_entity){"First", "top"}, 1));
    larder_status status = larder_registry_add_scopes(registry, scope, scope->name != NULL);
    if (status == LARDER_OK)
        status = larder_registry_add_entities(registry, entity, entity->name != NULL);
    return status == LARDER_OK ? larder_registry_build(registry) : status;
}

Test(registries, refuse_a_bad_row_and_name_it)
{
    const struct {
        larder_scope scope;
        larder_entity entity;
        larder_status status;
        const char *sentence;
    } cases[] = {
        {{"top"}, {0}, LARDER_EXISTS, "the scope \"top\" is declared twice"},
        {{0}, {"First", "top"}, LARDER_EXISTS, "the entity \"First\" is declared twice"},
        {{0}, {"E", "nowhere"}, LARDER_INVALID, "\"E\" is in the unknown scope \"nowhere\""},
        {{0}, {"E"}, LARDER_INVALID, "the entity \"E\" has no scope"},
        {{"a b"}, {0}, LARDER_INVALID, "\"a b\" cannot name a scope"},
        {{0}, {"", "top"}, LARDER_INVALID, "\"\" cannot name an entity"},
        {{0}, {repeated('E', 65), "top"}, LARDER_INVALID, "use 1 to 64 letters"},
        {{0}, {"E", "top", {"a=b"}}, LARDER_INVALID, "\"a=b\" cannot name a parameter"},
        {{"s", {"t"}}, {0}, LARDER_INVALID, "the scope \"s\" has the parameter \"t\" twice"},
        {{0}, {"E", "top", {"t"}}, LARDER_INVALID, "entity \"E\" has the parameter \"t\" twice"},
        {{0},
         {"E", "top", {"a", "b", "c", "d", "e", "f", "g", "h"}},
         LARDER_TOO_LARGE,
         "\"E\" has more than 8 parameters"},
        {{"s", .reserved = {1}}, {0}, LARDER_INVALID, "larder_scope.reserved"},
        {{0}, {"E", "top", .reserved = {1}}, LARDER_INVALID, "larder_entity.reserved"},
        /* Invalidating one of these would kill every tenant's entries. */
        {{"tenant", {"tenantId"}},
         {"Tenant", "top", {"id"}},
         LARDER_INVALID,
         "\"Tenant\" is named after the scope \"tenant\", but lacks its parameter \"tenantId\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(NULL, declare(&cases[i].scope, &cases[i].entity), cases[i].status,
                       cases[i].sentence);
    assert_refused(NULL, larder_registry_add_scopes(registry, NULL, 1), LARDER_INVALID, "NULL");
    assert_refused(NULL, larder_registry_build(NULL), LARDER_INVALID, "the registry is NULL");
    assert_refused(NULL, larder_registry_open(NULL), LARDER_INVALID, "place for the registry");
}
