#include "entity/graph.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/checks.h"

/* The walk from the entity that it began at, innermost last. */
struct path {
    const struct entity_type *type;
    const struct path *from;
};

static larder_status append(larder *cache, struct edges *list, struct edge fresh)
{
    struct edge *items = reallocarray(list->items, list->count + 1, sizeof fresh);
    if (items == NULL)
        return fail_memory(cache);
    list->items = items;
    items[list->count++] = fresh;
    return LARDER_OK;
}

static larder_status add_once(larder *cache, struct edges *list, struct edge fresh)
{
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].target == fresh.target && list->items[i].by == fresh.by)
            return LARDER_OK;
    }
    return append(cache, list, fresh);
}

/* An edge by fewer parameters is hit by all that hits one by more, so only the fewest are kept. */
static larder_status add_minimal(larder *cache, struct edges *list, struct edge fresh)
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

static larder_status add_automatic(const struct graph *graph, const struct entity_type *type,
                                   struct edges *list)
{
    const larder_registry *registry = graph->registry;
    for (size_t scope = 0; scope <= type->scope; scope++) {
        for (size_t i = 0; i < registry->type_count; i++) {
            const struct entity_type *target = &registry->types[i];
            if (strcasecmp(target->row.name, registry->scopes[scope].name) != 0 ||
                strcasecmp(target->row.name, type->row.name) == 0)
                continue;
            param_mask shared = type_translate(target, all_params(target), type);
            PASS(add_once(graph->cache, list, (struct edge){target, shared, true}));
        }
    }
    return LARDER_OK;
}

larder_status graph_init(struct graph *graph, const larder_registry *registry, larder *cache)
{
    *graph = (struct graph){registry, cache, calloc(registry->type_count + 1, sizeof(struct node))};
    if (graph->nodes == NULL)
        return fail_memory(cache);
    /* An entity that this service does not cache is still a step in other entities' chains. */
    for (size_t i = 0; i < registry->type_count; i++)
        PASS(add_automatic(graph, &registry->types[i], &graph->nodes[i].direct));
    return LARDER_OK;
}

static larder_status add_declared(const struct graph *graph, struct dependent *dependent,
                                  const larder_dependency *declared)
{
    larder *handle = graph->cache;
    const struct entity_type *type = dependent->type;
    const struct entity_type *target;
    if (type_find(graph->registry, handle, declared->entity, &target) != LARDER_OK)
        return REFUSE(handle, LARDER_INVALID, "%s has a bad dependency: %s", dependent->label,
                      larder_errmsg(handle));
    if (target == type)
        return REFUSE(handle, LARDER_INVALID, "%s depends on itself", dependent->label);

    param_mask by = 0;
    for (size_t i = 0; i < LARDER_MAX_PARAMS; i++) {
        const char *name = declared->by[i];
        if (name == NULL)
            continue;
        if (type_param(type, name) == 0 || type_param(target, name) == 0)
            return REFUSE(handle, LARDER_INVALID,
                          "%s depends on %s by the parameter \"%.80s\", which %s lacks",
                          dependent->label, target->row.name, name,
                          (type_param(type, name) == 0 ? type : target)->row.name);
        by |= type_param(type, name);
    }
    if (declared->flags != 0 && (declared->flags != LARDER_DEPEND_BY_NO_PARAMS || by != 0))
        return REFUSE(handle, LARDER_INVALID,
                      "%s depends on %s with unknown flags, or both by no parameters and by some",
                      dependent->label, target->row.name);
    if (by == 0 && declared->flags == 0)
        by = type_translate(target, all_params(target), type);
    return add_once(handle, &dependent->direct, (struct edge){target, by});
}

larder_status graph_add(struct graph *graph, struct dependent *dependent,
                        const larder_entity_config *config)
{
    PASS(add_automatic(graph, dependent->type, &dependent->direct));
    for (size_t i = 0; i < LARDER_MAX_DEPENDENCIES; i++) {
        const larder_dependency *declared = &config->depends_on[i];
        PASS(check_reserved(graph->cache, "larder_dependency", declared->reserved,
                            sizeof declared->reserved));
        if (declared->entity != NULL || declared->by[0] != NULL || declared->flags != 0)
            PASS(add_declared(graph, dependent, declared));
    }
    for (size_t i = 0; i < dependent->direct.count; i++)
        PASS(add_once(graph->cache, &node_of(graph, dependent->type)->direct,
                      dependent->direct.items[i]));
    return LARDER_OK;
}

/* ---- Chains --------------------------------------------------------------------------------- */

/* The targets' own closures are complete. */
static larder_status add_transitive(const struct graph *graph, const struct entity_type *type,
                                    const struct edges *direct, struct edges *closure)
{
    for (size_t i = 0; i < direct->count; i++) {
        const struct edge *first = &direct->items[i];
        const struct edges *further = &node_of(graph, first->target)->closure;
        PASS(add_minimal(graph->cache, closure, *first));
        for (size_t j = 0; j < further->count; j++) {
            const struct edge *next = &further->items[j];
            param_mask by = first->by & type_translate(first->target, next->by, type);
            PASS(add_minimal(graph->cache, closure, (struct edge){next->target, by}));
        }
    }
    return LARDER_OK;
}

static larder_status refuse_cycle(const struct graph *graph, const struct path *path)
{
    char names[700];
    char *start = names + sizeof names - 1;
    *start = '\0';
    for (const struct path *step = path; step != NULL; step = step->from) {
        char piece[MAX_NAME + sizeof " -> "];
        size_t len = (size_t)snprintf(piece, sizeof piece, "%s%s", step->type->row.name,
                                      step != path ? " -> " : "");
        if (len > (size_t)(start - names))
            break;
        start = memcpy(start - len, piece, len);
        if (step != path && step->type == path->type)
            break;
    }
    return REFUSE(graph->cache, LARDER_INVALID, "the dependencies form a cycle: %s", start);
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than the registry has entities */
static larder_status walk(const struct graph *graph, const struct path *path)
{
    struct node *node = node_of(graph, path->type);
    if (node->state != UNVISITED)
        return node->state == VISITED ? LARDER_OK : refuse_cycle(graph, path);
    node->state = VISITING;
    for (size_t i = 0; i < node->direct.count; i++)
        PASS(walk(graph, &(struct path){node->direct.items[i].target, path}));
    node->state = VISITED;
    return add_transitive(graph, path->type, &node->direct, &node->closure);
}

larder_status graph_follow_chains(struct graph *graph)
{
    for (size_t i = 0; i < graph->registry->type_count; i++)
        PASS(walk(graph, &(struct path){&graph->registry->types[i]}));
    return LARDER_OK;
}

larder_status dependent_follow_chains(const struct graph *graph, struct dependent *dependent)
{
    PASS(add_transitive(graph, dependent->type, &dependent->direct, &dependent->closure));
    size_t tags = 2;
    for (size_t i = 0; i < dependent->closure.count; i++) {
        const struct edge *edge = &dependent->closure.items[i];
        tags += 1 + ((type_translate(dependent->type, edge->by, edge->target) &
                      ~edge->target->instance) != 0);
    }
    if (tags <= LARDER_MAX_TAGS)
        return LARDER_OK;
    return REFUSE(graph->cache, LARDER_TOO_LARGE,
                  "%s depends on so much that its entries would have %zu tags; the limit is %d",
                  dependent->label, tags, LARDER_MAX_TAGS);
}

void graph_free(struct graph *graph)
{
    for (size_t i = 0; graph->nodes != NULL && i < graph->registry->type_count; i++) {
        free(graph->nodes[i].direct.items);
        free(graph->nodes[i].closure.items);
    }
    free(graph->nodes);
}

void dependent_free(struct dependent *dependent)
{
    free(dependent->direct.items);
    free(dependent->closure.items);
}
