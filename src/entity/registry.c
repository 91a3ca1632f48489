/* Scopes and entities: adding them, checking the whole, and looking them up. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "entity/entities.h"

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
    if (len > 0 && len <= MOST_NAME && name[len] == '\0')
        return LARDER_OK;
    return REFUSE(cache, LARDER_INVALID,
                  "\"%.80s\" cannot name %s: use 1 to %d letters, digits, \"_\", \"-\" and \".\"",
                  name, what, MOST_NAME);
}

/* ---- Looking up ----------------------------------------------------------------------------- */

const larder_scope *larder_registry_scope_at(const larder_registry *registry, size_t index)
{
    return registry != NULL && index < registry->scope_count ? &registry->scopes[index] : NULL;
}

const larder_entity *larder_registry_entity_at(const larder_registry *registry, size_t index)
{
    return registry != NULL && index < registry->kind_count ? &registry->kinds[index].row : NULL;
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

larder_status kind_find(const larder_registry *registry, larder *cache, const char *name,
                        const struct kind **kind)
{
    *kind = (const struct kind *)larder_registry_entity(registry, name);
    if (*kind != NULL)
        return LARDER_OK;
    PASS(check_name(cache, "an entity", name));
    return REFUSE(cache, LARDER_INVALID, "the registry has no entity \"%s\"", name);
}

param_mask kind_param(const struct kind *kind, const char *name)
{
    for (unsigned i = 0; i < kind->param_count; i++) {
        if (strcmp(kind->params[i].data, name) == 0)
            return 1U << i;
    }
    return 0;
}

param_mask kind_translate(const struct kind *from, param_mask mask, const struct kind *to)
{
    param_mask translated = 0;
    for (unsigned i = 0; i < from->param_count; i++)
        translated |= mask >> i & 1 ? kind_param(to, from->params[i].data) : 0;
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
    free(registry->kinds);
    free(registry);
}

/* Checks *name, and points it at the registry's own copy. */
static larder_status keep_name(larder_registry *registry, const char *what, const char **name)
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
static larder_status keep_params(larder_registry *registry, const char *names[LARDER_MAX_PARAMS])
{
    size_t count = 0;
    for (size_t i = 0; i < LARDER_MAX_PARAMS; i++) {
        const char *name = names[i];
        names[i] = NULL;
        if (name != NULL) {
            PASS(keep_name(registry, "a parameter", &name));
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
    PASS(keep_name(registry, "a scope", &scope.name));
    if (larder_registry_scope(registry, scope.name) != NULL)
        return REFUSE(NULL, LARDER_EXISTS, "the scope \"%s\" is declared twice", scope.name);
    PASS(keep_params(registry, scope.params));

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
    PASS(keep_name(registry, "an entity", &entity.name));
    if (larder_registry_entity(registry, entity.name) != NULL)
        return REFUSE(NULL, LARDER_EXISTS, "the entity \"%s\" is declared twice", entity.name);
    if (entity.scope == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the entity \"%s\" has no scope", entity.name);
    PASS(keep_name(registry, "a scope", &entity.scope));
    PASS(keep_params(registry, entity.unique_keys));

    struct kind *kinds = reallocarray(registry->kinds, registry->kind_count + 1, sizeof *kinds);
    if (kinds == NULL)
        return fail_memory(NULL);
    registry->kinds = kinds;
    kinds[registry->kind_count++] = (struct kind){entity};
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
    size_t before = registry->kind_count;
    larder_status status = LARDER_OK;
    for (size_t i = 0; i < count && status == LARDER_OK; i++)
        status = add_entity(registry, entities[i]);
    if (status != LARDER_OK)
        registry->kind_count = before;
    return status;
}

/* ---- Building ------------------------------------------------------------------------------- */

static larder_status gather(struct kind *kind, const char *what, const char *owner,
                            const char *const names[LARDER_MAX_PARAMS])
{
    for (size_t i = 0; i < LARDER_MAX_PARAMS && names[i] != NULL; i++) {
        if (kind_param(kind, names[i]) != 0)
            return REFUSE(NULL, LARDER_INVALID, "the %s \"%s\" has the parameter \"%s\" twice",
                          what, owner, names[i]);
        if (kind->param_count == LARDER_MAX_PARAMS)
            return REFUSE(NULL, LARDER_TOO_LARGE,
                          "the %s \"%s\" has more than %d parameters, with those it inherits", what,
                          owner, LARDER_MAX_PARAMS);
        kind->params[kind->param_count++] = (struct slice){names[i], strlen(names[i])};
    }
    return LARDER_OK;
}

/* The parameters of the first `depth` scopes. */
static larder_status gather_scopes(const larder_registry *registry, size_t depth, struct kind *kind)
{
    kind->param_count = 0;
    for (const larder_scope *scope = registry->scopes; depth > 0; scope++, depth--)
        PASS(gather(kind, "scope", scope->name, scope->params));
    return LARDER_OK;
}

/* The scope's entities depend on it by the parameters they share, which must single out a tenant.
 */
static larder_status check_namesake(const struct kind *kind, const larder_scope *scope)
{
    for (size_t i = 0; i < LARDER_MAX_PARAMS && scope->params[i] != NULL; i++) {
        if (kind_param(kind, scope->params[i]) == 0)
            return REFUSE(NULL, LARDER_INVALID,
                          "the entity \"%s\" is named after the scope \"%s\", but lacks its "
                          "parameter \"%s\"",
                          kind->row.name, scope->name, scope->params[i]);
    }
    return LARDER_OK;
}

static larder_status build_kind(const larder_registry *registry, struct kind *kind)
{
    const larder_scope *scope = larder_registry_scope(registry, kind->row.scope);
    if (scope == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the entity \"%s\" is in the unknown scope \"%s\"",
                      kind->row.name, kind->row.scope);
    kind->scope = (size_t)(scope - registry->scopes);
    PASS(gather_scopes(registry, kind->scope + 1, kind));
    kind->instance = all_params(kind);
    PASS(gather(kind, "entity", kind->row.name, kind->row.unique_keys));

    /* An Account in the global scope is still one tenant's, and takes no other's with it. */
    for (size_t i = kind->scope + 1; i < registry->scope_count; i++) {
        struct kind inner;
        if (strcasecmp(registry->scopes[i].name, kind->row.name) != 0)
            continue;
        PASS(check_namesake(kind, &registry->scopes[i]));
        PASS(gather_scopes(registry, i + 1, &inner));
        kind->instance |= kind_translate(&inner, all_params(&inner), kind);
    }
    return LARDER_OK;
}

larder_status larder_registry_build(larder_registry *registry)
{
    struct kind all;
    if (registry == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the registry is NULL");
    if (registry->is_built)
        return LARDER_OK;
    PASS(gather_scopes(registry, registry->scope_count, &all));
    for (size_t i = 0; i < registry->kind_count; i++)
        PASS(build_kind(registry, &registry->kinds[i]));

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
