#include "entity/registry.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/checks.h"

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-."

struct text {
    struct text *next;
    char bytes[];
};

larder_status check_name(larder *cache, const char *what, const char *name)
{
    if (name == NULL)
        return REFUSE(cache, LARDER_INVALID, "the name of %s is NULL", what);
    size_t len = strspn(name, NAME_CHARACTERS);
    if (len > 0 && len <= MAX_NAME && name[len] == '\0')
        return LARDER_OK;
    return REFUSE(cache, LARDER_INVALID,
                  "\"%.80s\" cannot name %s: use 1 to %d letters, digits, \"_\", \"-\" and \".\"",
                  name, what, MAX_NAME);
}

/* ---- Looking up ----------------------------------------------------------------------------- */

const larder_scope *larder_registry_scope_at(const larder_registry *registry, size_t index)
{
    return registry != NULL && index < registry->scope_count ? &registry->scopes[index] : NULL;
}

const larder_entity *larder_registry_entity_at(const larder_registry *registry, size_t index)
{
    return registry != NULL && index < registry->type_count ? &registry->types[index].row : NULL;
}

const larder_scope *larder_registry_scope(const larder_registry *registry, const char *name)
{
    const larder_scope *scope;
    for (size_t i = 0; name != NULL && (scope = larder_registry_scope_at(registry, i)); i++) {
        if (strcmp(scope->name, name) == 0)
            return scope;
    }
    return NULL;
}

const larder_entity *larder_registry_entity(const larder_registry *registry, const char *name)
{
    const larder_entity *entity;
    for (size_t i = 0; name != NULL && (entity = larder_registry_entity_at(registry, i)); i++) {
        if (strcmp(entity->name, name) == 0)
            return entity;
    }
    return NULL;
}

larder_status type_find(const larder_registry *registry, larder *cache, const char *name,
                        const struct entity_type **type)
{
    *type = (const struct entity_type *)larder_registry_entity(registry, name);
    if (*type != NULL)
        return LARDER_OK;
    PASS(check_name(cache, "an entity", name));
    return REFUSE(cache, LARDER_INVALID, "the registry has no entity \"%s\"", name);
}

param_mask type_param(const struct entity_type *type, const char *name)
{
    for (unsigned i = 0; i < type->param_count; i++) {
        if (strcmp(type->params[i].data, name) == 0)
            return 1U << i;
    }
    return 0;
}

param_mask type_translate(const struct entity_type *from, param_mask mask,
                          const struct entity_type *to)
{
    param_mask translated = 0;
    for (unsigned i = 0; i < from->param_count; i++)
        translated |= mask >> i & 1 ? type_param(to, from->params[i].data) : 0;
    return translated;
}

/* ---- Adding --------------------------------------------------------------------------------- */

larder_status larder_registry_open(larder_registry **registry)
{
    if (registry == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the place for the registry is NULL");
    *registry = calloc(1, sizeof **registry);
    return *registry != NULL ? LARDER_OK : fail_memory(NULL);
}

void larder_registry_close(larder_registry *registry)
{
    if (registry == NULL)
        return;
    for (struct text *text = registry->texts, *next; text != NULL; text = next) {
        next = text->next;
        free(text);
    }
    free(registry->scopes);
    free(registry->types);
    free(registry);
}

/* Checks *name, and points it at the registry's own copy. */
static larder_status intern_name(larder_registry *registry, const char *what, const char **name)
{
    PASS(check_name(NULL, what, *name));
    size_t size = strlen(*name) + 1;
    struct text *text = malloc(sizeof *text + size);
    if (text == NULL)
        return fail_memory(NULL);
    text->next = registry->texts;
    registry->texts = text;
    *name = memcpy(text->bytes, *name, size);
    return LARDER_OK;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Sorted, so that reordering a table changes no key. */
static larder_status intern_params(larder_registry *registry, const char *names[LARDER_MAX_PARAMS])
{
    size_t count = 0;
    for (size_t i = 0; i < LARDER_MAX_PARAMS; i++) {
        const char *name = names[i];
        names[i] = NULL;
        if (name != NULL) {
            PASS(intern_name(registry, "a parameter", &name));
            names[count++] = name;
        }
    }
    qsort(names, count, sizeof *names, compare_names);
    return LARDER_OK;
}

static larder_status check_open(const larder_registry *registry, const void *rows, size_t count)
{
    if (registry == NULL || (rows == NULL && count > 0))
        return REFUSE(NULL, LARDER_INVALID, "the registry or the table is NULL");
    if (registry->is_built)
        return REFUSE(NULL, LARDER_INVALID, "the registry is built, and can no longer be changed");
    return LARDER_OK;
}

static larder_status add_scope(larder_registry *registry, larder_scope scope)
{
    PASS(check_reserved(NULL, "larder_scope", scope.reserved, sizeof scope.reserved));
    PASS(intern_name(registry, "a scope", &scope.name));
    if (larder_registry_scope(registry, scope.name) != NULL)
        return REFUSE(NULL, LARDER_EXISTS, "the scope \"%s\" is declared twice", scope.name);
    PASS(intern_params(registry, scope.params));

    larder_scope *scopes = reallocarray(registry->scopes, registry->scope_count + 1, sizeof scope);
    if (scopes == NULL)
        return fail_memory(NULL);
    registry->scopes = scopes;
    scopes[registry->scope_count++] = scope;
    return LARDER_OK;
}

static larder_status add_entity(larder_registry *registry, larder_entity entity)
{
    PASS(check_reserved(NULL, "larder_entity", entity.reserved, sizeof entity.reserved));
    PASS(intern_name(registry, "an entity", &entity.name));
    if (larder_registry_entity(registry, entity.name) != NULL)
        return REFUSE(NULL, LARDER_EXISTS, "the entity \"%s\" is declared twice", entity.name);
    if (entity.scope == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the entity \"%s\" has no scope", entity.name);
    PASS(intern_name(registry, "a scope", &entity.scope));
    PASS(intern_params(registry, entity.unique_keys));

    struct entity_type *types =
        reallocarray(registry->types, registry->type_count + 1, sizeof *types);
    if (types == NULL)
        return fail_memory(NULL);
    registry->types = types;
    types[registry->type_count++] = (struct entity_type){entity};
    return LARDER_OK;
}

larder_status larder_registry_add_scopes(larder_registry *registry, const larder_scope *scopes,
                                         size_t count)
{
    PASS(check_open(registry, scopes, count));
    size_t before = registry->scope_count;
    larder_status status = LARDER_OK;
    for (size_t i = 0; i < count && status == LARDER_OK; i++)
        status = add_scope(registry, scopes[i]);
    if (status != LARDER_OK)
        registry->scope_count = before;
    return status;
}

larder_status larder_registry_add_entities(larder_registry *registry, const larder_entity *entities,
                                           size_t count)
{
    PASS(check_open(registry, entities, count));
    size_t before = registry->type_count;
    larder_status status = LARDER_OK;
    for (size_t i = 0; i < count && status == LARDER_OK; i++)
        status = add_entity(registry, entities[i]);
    if (status != LARDER_OK)
        registry->type_count = before;
    return status;
}

/* ---- Building ------------------------------------------------------------------------------- */

static larder_status gather(struct entity_type *type, const char *what, const char *owner,
                            const char *const names[LARDER_MAX_PARAMS])
{
    for (size_t i = 0; i < LARDER_MAX_PARAMS && names[i] != NULL; i++) {
        if (type_param(type, names[i]) != 0)
            return REFUSE(NULL, LARDER_INVALID, "the %s \"%s\" has the parameter \"%s\" twice",
                          what, owner, names[i]);
        if (type->param_count == LARDER_MAX_PARAMS)
            return REFUSE(NULL, LARDER_TOO_LARGE,
                          "the %s \"%s\" has more than %d parameters, with those it inherits", what,
                          owner, LARDER_MAX_PARAMS);
        type->params[type->param_count++] = (struct slice){names[i], strlen(names[i])};
    }
    return LARDER_OK;
}

/* The parameters of the first `depth` scopes. */
static larder_status gather_scopes(const larder_registry *registry, size_t depth,
                                   struct entity_type *type)
{
    type->param_count = 0;
    for (const larder_scope *scope = registry->scopes; depth > 0; scope++, depth--)
        PASS(gather(type, "scope", scope->name, scope->params));
    return LARDER_OK;
}

/* The scope's entities depend on it by their common parameters, which must single out a tenant. */
static larder_status check_scope_entity(const struct entity_type *type, const larder_scope *scope)
{
    for (size_t i = 0; i < LARDER_MAX_PARAMS && scope->params[i] != NULL; i++) {
        if (type_param(type, scope->params[i]) == 0)
            return REFUSE(NULL, LARDER_INVALID,
                          "the entity \"%s\" is named after the scope \"%s\", but lacks its "
                          "parameter \"%s\"",
                          type->row.name, scope->name, scope->params[i]);
    }
    return LARDER_OK;
}

static larder_status build_type(const larder_registry *registry, struct entity_type *type)
{
    const larder_scope *scope = larder_registry_scope(registry, type->row.scope);
    if (scope == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the entity \"%s\" is in the unknown scope \"%s\"",
                      type->row.name, type->row.scope);
    type->scope = (size_t)(scope - registry->scopes);
    PASS(gather_scopes(registry, type->scope + 1, type));
    type->instance = all_params(type);
    PASS(gather(type, "entity", type->row.name, type->row.unique_keys));

    /* An Account in the global scope is still one tenant's, and takes no other's with it. */
    for (size_t i = type->scope + 1; i < registry->scope_count; i++) {
        struct entity_type inner;
        if (strcasecmp(registry->scopes[i].name, type->row.name) != 0)
            continue;
        PASS(check_scope_entity(type, &registry->scopes[i]));
        PASS(gather_scopes(registry, i + 1, &inner));
        type->instance |= type_translate(&inner, all_params(&inner), type);
    }
    return LARDER_OK;
}

larder_status larder_registry_build(larder_registry *registry)
{
    struct entity_type all;
    if (registry == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the registry is NULL");
    if (registry->is_built)
        return LARDER_OK;
    PASS(gather_scopes(registry, registry->scope_count, &all));
    for (size_t i = 0; i < registry->type_count; i++)
        PASS(build_type(registry, &registry->types[i]));

    size_t inherited = 0;
    for (size_t i = 0; i < registry->scope_count; i++) {
        const char **params = registry->scopes[i].params;
        for (size_t own = 0; own < LARDER_MAX_PARAMS; own++)
            inherited += params[own] != NULL;
        for (size_t place = 0; place < inherited && place < all.param_count; place++)
            params[place] = all.params[place].data;
    }
    registry->is_built = true;
    return LARDER_OK;
}
