/* Answering questions about a service's graph. */
#include <stdio.h>
#include <stdlib.h>

#include "base/checks.h"
#include "entity/service.h"

static bool depends(const larder_service *service, const struct entity_type *type,
                    const struct entity_type *target, uint32_t flags)
{
    const struct node *node = node_of(&service->graph, type);
    const struct edges *list = flags & LARDER_GRAPH_TRANSITIVE ? &node->closure : &node->direct;
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i].target == target)
            return true;
    }
    return false;
}

struct question {
    const char *entity;
    uint32_t flags;
    bool wants_dependents;
};

static larder_status list_related(const larder_service *service, struct question question,
                                  const larder_entity **found, size_t capacity, size_t *count)
{
    const struct entity_type *type;
    if (service == NULL || count == NULL || (found == NULL && capacity > 0))
        return REFUSE(service != NULL ? service->cache : NULL, LARDER_INVALID,
                      "the service, or the place for the entities or their number, is NULL");
    *count = 0;
    if (question.flags & ~LARDER_GRAPH_TRANSITIVE)
        return REFUSE(service->cache, LARDER_INVALID, "the flags have unknown bits");
    PASS(type_find(service->registry, service->cache, question.entity, &type));

    for (size_t i = 0; i < service->registry->type_count; i++) {
        const struct entity_type *other = &service->registry->types[i];
        bool is_related = question.wants_dependents ? depends(service, other, type, question.flags)
                                                    : depends(service, type, other, question.flags);
        if (is_related && (*count)++ < capacity)
            found[*count - 1] = &other->row;
    }
    return LARDER_OK;
}

larder_status larder_service_dependents(const larder_service *service, const char *entity,
                                        uint32_t flags, const larder_entity **found,
                                        size_t capacity, size_t *count)
{
    return list_related(service, (struct question){entity, flags, true}, found, capacity, count);
}

larder_status larder_service_dependencies(const larder_service *service, const char *entity,
                                          uint32_t flags, const larder_entity **found,
                                          size_t capacity, size_t *count)
{
    return list_related(service, (struct question){entity, flags, false}, found, capacity, count);
}

/* ---- As text -------------------------------------------------------------------------------- */

static void print_params(FILE *out, const struct entity_type *type, param_mask mask)
{
    const char *separator = "";
    for (unsigned i = 0; i < type->param_count; i++) {
        if (mask >> i & 1) {
            fprintf(out, "%s%s", separator, type->params[i].data);
            separator = ", ";
        }
    }
}

static void print_time(FILE *out, const char *what, int64_t ms)
{
    char text[LARDER_DURATION_SIZE];
    if (ms != 0)
        fprintf(out, ", %s %s", what, larder_format_duration(ms, text));
}

static void print_summary(FILE *out, const larder_service *service)
{
    const larder_registry *registry = service->registry;
    size_t edges = 0;
    for (size_t i = 0; i < service->cache_count; i++)
        edges += service->caches[i].dependent.direct.count;
    fprintf(out, "scopes: %zu, entities: %zu, configurations: %zu, dependencies: %zu\n",
            registry->scope_count, registry->type_count, service->cache_count, edges);

    for (size_t i = 0; i < service->cache_count; i++) {
        const larder_entity_cache *cache = &service->caches[i];
        fprintf(out, "%s(", cache->dependent.label);
        print_params(out, cache->dependent.type, all_params(cache->dependent.type));
        fprintf(out, ") in %s", cache->dependent.type->row.scope);
        print_time(out, "TTL", cache->config.ttl_ms);
        print_time(out, "grace", cache->config.grace_ms);
        print_time(out, "not-found", cache->config.not_found_ttl_ms);
        print_time(out, "timeout", cache->config.timeout_ms);
        fputc('\n', out);
        for (size_t j = 0; j < cache->dependent.direct.count; j++) {
            const struct edge *edge = &cache->dependent.direct.items[j];
            fprintf(out, "  depends on %s(", edge->target->row.name);
            print_params(out, cache->dependent.type, edge->by);
            fprintf(out, ")%s\n", edge->is_automatic ? ", by its scope" : "");
        }
    }
}

/* An arrow goes from an entity to what it depends on, and is dashed if a scope made it. */
static void print_graphviz(FILE *out, const larder_service *service)
{
    const larder_registry *registry = service->registry;
    fputs("digraph entities {\n    rankdir=BT;\n    node [shape=box];\n", out);
    for (size_t i = 0; i < registry->type_count; i++) {
        const struct entity_type *type = &registry->types[i];
        const struct edges *direct = &service->graph.nodes[i].direct;
        fprintf(out, "    \"%s\" [label=\"%s\\n(%s)\"];\n", type->row.name, type->row.name,
                type->row.scope);
        for (size_t j = 0; j < direct->count; j++) {
            fprintf(out, "    \"%s\" -> \"%s\" [label=\"", type->row.name,
                    direct->items[j].target->row.name);
            print_params(out, type, direct->items[j].by);
            fprintf(out, "\"%s];\n", direct->items[j].is_automatic ? ", style=dashed" : "");
        }
    }
    fputs("}\n", out);
}

static larder_status print_to_text(const larder_service *service,
                                   void (*print)(FILE *, const larder_service *), char **text)
{
    if (text != NULL)
        *text = NULL;
    if (service == NULL || text == NULL)
        return REFUSE(service != NULL ? service->cache : NULL, LARDER_INVALID,
                      "the service or the place for the text is NULL");
    size_t len;
    FILE *out = open_memstream(text, &len);
    if (out == NULL)
        return fail_memory(service->cache);
    print(out, service);
    bool has_failed = ferror(out);
    if (fclose(out) == 0 && !has_failed && *text != NULL)
        return LARDER_OK;
    free(*text);
    *text = NULL;
    return fail_memory(service->cache);
}

larder_status larder_service_summary(const larder_service *service, char **text)
{
    return print_to_text(service, print_summary, text);
}

larder_status larder_service_graphviz(const larder_service *service, char **text)
{
    return print_to_text(service, print_graphviz, text);
}
