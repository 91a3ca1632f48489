/* What depends on what: directly, as the configurations say, and through chains. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "entity/entities.h"

/* The walk from the entity that it began at, innermost last. */
struct path {
    const struct kind *kind;
    const struct path *from;
};

static larder_status append(larder *cache, struct dependences *list, struct dependence fresh)
{
    struct dependence *items = reallocarray(list->items, list->count + 1, sizeof fresh);
    if (items == NULL)
        return fail_memory(cache);
    list->items = items;
    items[list->count++] = fresh;
    return LARDER_OK;
}

static larder_status add_once(larder *cache, struct dependences *list, struct dependence fresh)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].target == fresh.target && list->items[i].by == fresh.by)
            return LARDER_OK;
    }
    return append(cache, list, fresh);
}

/* A link by fewer parameters is hit by all that hits one by more, so only the fewest are kept. */
static larder_status add_widest(larder *cache, struct dependences *list, struct dependence fresh)
{
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].target == fresh.target && (list->items[i].by & ~fresh.by) == 0)
            return LARDER_OK;
    }
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].target != fresh.target || (fresh.by & ~list->items[i].by) != 0)
            list->items[kept++] = list->items[i];
    }
    list->count = kept;
    return append(cache, list, fresh);
}

/* ---- Direct dependencies -------------------------------------------------------------------- */

static larder_status add_automatic(const larder_service *service, const struct kind *kind,
                                   struct dependences *list)
{
    const larder_registry *registry = service->registry;
    for (size_t scope = 0; scope <= kind->scope; scope++) {
        for (size_t i = 0; i < registry->kind_count; i++) {
            const struct kind *target = &registry->kinds[i];
            if (strcasecmp(target->row.name, registry->scopes[scope].name) != 0 ||
                strcasecmp(target->row.name, kind->row.name) == 0)
                continue;
            param_mask shared = kind_translate(target, all_params(target), kind);
            PASS(add_once(service->cache, list, (struct dependence){target, shared, true}));
        }
    }
    return LARDER_OK;
}

static larder_status add_declared(larder_entity_cache *cache, const larder_dependency *declared)
{
    larder *handle = cache->service->cache;
    const struct kind *kind = cache->kind;
    const struct kind *target;
    if (kind_find(cache->service->registry, handle, declared->entity, &target) != LARDER_OK)
        return REFUSE(handle, LARDER_INVALID, "%s has a bad dependency: %s", label_of(cache).text,
                      larder_errmsg(handle));
    if (target == kind)
        return REFUSE(handle, LARDER_INVALID, "%s depends on itself", label_of(cache).text);

    param_mask by = 0;
    for (size_t i = 0; i < LARDER_MAX_PARAMS; i++) {
        const char *name = declared->by[i];
        if (name == NULL)
            continue;
        if (kind_param(kind, name) == 0 || kind_param(target, name) == 0)
            return REFUSE(handle, LARDER_INVALID,
                          "%s depends on %s by the parameter \"%.80s\", which %s lacks",
                          label_of(cache).text, target->row.name, name,
                          (kind_param(kind, name) == 0 ? kind : target)->row.name);
        by |= kind_param(kind, name);
    }
    if (declared->flags != 0 && (declared->flags != LARDER_DEPEND_BY_NO_PARAMS || by != 0))
        return REFUSE(handle, LARDER_INVALID,
                      "%s depends on %s with unknown flags, or both by no parameters and by some",
                      label_of(cache).text, target->row.name);
    if (by == 0 && declared->flags == 0)
        by = kind_translate(target, all_params(target), kind);
    return add_once(handle, &cache->direct, (struct dependence){target, by});
}

static larder_status read_config(larder_entity_cache *cache, const larder_entity_config *config)
{
    larder_service *service = cache->service;
    PASS(add_automatic(service, cache->kind, &cache->direct));
    for (size_t i = 0; i < LARDER_MAX_DEPENDENCIES; i++) {
        const larder_dependency *declared = &config->depends_on[i];
        PASS(check_reserved(service->cache, "larder_dependency", declared->reserved,
                            sizeof declared->reserved));
        if (declared->entity != NULL || declared->by[0] != NULL || declared->flags != 0)
            PASS(add_declared(cache, declared));
    }
    for (size_t i = 0; i < cache->direct.count; i++)
        PASS(add_once(service->cache, &node_of(service, cache->kind)->direct,
                      cache->direct.items[i]));
    return LARDER_OK;
}

/* ---- Chains --------------------------------------------------------------------------------- */

/* The targets' own closures are complete. */
static larder_status close_over(const larder_service *service, const struct kind *kind,
                                const struct dependences *direct, struct dependences *closure)
{
    for (size_t i = 0; i < direct->count; i++) {
        const struct dependence *first = &direct->items[i];
        const struct dependences *further = &node_of(service, first->target)->closure;
        PASS(add_widest(service->cache, closure, *first));
        for (size_t j = 0; j < further->count; j++) {
            const struct dependence *next = &further->items[j];
            param_mask by = first->by & kind_translate(first->target, next->by, kind);
            PASS(add_widest(service->cache, closure, (struct dependence){next->target, by}));
        }
    }
    return LARDER_OK;
}

static larder_status refuse_cycle(const larder_service *service, const struct path *path)
{
    char names[700];
    char *start = names + sizeof names - 1;
    *start = '\0';
    for (const struct path *step = path; step != NULL; step = step->from) {
        char piece[MOST_NAME + sizeof " -> "];
        size_t len = (size_t)snprintf(piece, sizeof piece, "%s%s", step->kind->row.name,
                                      step != path ? " -> " : "");
        if (len > (size_t)(start - names))
            break;
        start = memcpy(start - len, piece, len);
        if (step != path && step->kind == path->kind)
            break;
    }
    return REFUSE(service->cache, LARDER_INVALID, "the dependencies form a cycle: %s", start);
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than the registry has entities */
static larder_status walk(const larder_service *service, const struct path *path)
{
    struct node *node = node_of(service, path->kind);
    if (node->state != UNVISITED)
        return node->state == VISITED ? LARDER_OK : refuse_cycle(service, path);
    node->state = VISITING;
    for (size_t i = 0; i < node->direct.count; i++)
        PASS(walk(service, &(struct path){node->direct.items[i].target, path}));
    node->state = VISITED;
    return close_over(service, path->kind, &node->direct, &node->closure);
}

static larder_status close_config(larder_entity_cache *cache)
{
    PASS(close_over(cache->service, cache->kind, &cache->direct, &cache->closure));
    size_t tags = 2;
    for (size_t i = 0; i < cache->closure.count; i++) {
        const struct dependence *link = &cache->closure.items[i];
        tags += 1 + ((kind_translate(cache->kind, link->by, link->target) &
                      ~link->target->instance) != 0);
    }
    if (tags <= LARDER_MAX_TAGS)
        return LARDER_OK;
    return REFUSE(cache->service->cache, LARDER_TOO_LARGE,
                  "%s depends on so much that its entries would have %zu tags; the limit is %d",
                  label_of(cache).text, tags, LARDER_MAX_TAGS);
}

larder_status graph_build(larder_service *service, const larder_entity_config *configs)
{
    const larder_registry *registry = service->registry;
    service->nodes = calloc(registry->kind_count + 1, sizeof *service->nodes);
    if (service->nodes == NULL)
        return fail_memory(service->cache);
    /* An entity that this service does not cache is still a step in other entities' chains. */
    for (size_t i = 0; i < registry->kind_count; i++)
        PASS(add_automatic(service, &registry->kinds[i], &service->nodes[i].direct));
    for (size_t i = 0; i < service->cache_count; i++)
        PASS(read_config(&service->caches[i], &configs[i]));
    for (size_t i = 0; i < registry->kind_count; i++)
        PASS(walk(service, &(struct path){&registry->kinds[i]}));
    for (size_t i = 0; i < service->cache_count; i++)
        PASS(close_config(&service->caches[i]));
    return LARDER_OK;
}

void graph_free(larder_service *service)
{
    for (size_t i = 0; service->nodes != NULL && i < service->registry->kind_count; i++) {
        free(service->nodes[i].direct.items);
        free(service->nodes[i].closure.items);
    }
    for (size_t i = 0; i < service->cache_count; i++) {
        free(service->caches[i].direct.items);
        free(service->caches[i].closure.items);
    }
    free(service->nodes);
}
