#include "entity/service.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/checks.h"

#define DEFAULT_TIMEOUT_MS 1000

larder_status service_check_attached(const larder_service *service)
{
    if (service == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the service or the configuration is NULL");
    if (service->cache == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the service was opened without a handle");
    return LARDER_OK;
}

static larder_status check_times(larder *handle, const larder_entity_config *config)
{
    if (config->ttl_ms == 0)
        return REFUSE(handle, LARDER_INVALID, "ttl_ms is required");
    PASS(check_duration(handle, "ttl_ms", config->ttl_ms));
    PASS(check_duration(handle, "grace_ms", config->grace_ms));
    PASS(check_duration(handle, "timeout_ms", config->timeout_ms));
    return check_duration(handle, "not_found_ttl_ms", config->not_found_ttl_ms);
}

static larder_status check_distinct(const larder_entity_cache *cache)
{
    larder *handle = cache->service->cache;
    for (const larder_entity_cache *other = cache->service->caches; other < cache; other++) {
        if (other->dependent.type != cache->dependent.type)
            continue;
        if (other->name[0] == '\0' || cache->name[0] == '\0')
            return REFUSE(handle, LARDER_INVALID,
                          "%s has several configurations, so each needs a name",
                          cache->dependent.type->row.name);
        if (strcmp(other->name, cache->name) == 0)
            return REFUSE(handle, LARDER_EXISTS, "%s is configured twice", cache->dependent.label);
    }
    return LARDER_OK;
}

static larder_status add_config(larder_service *service, const larder_entity_config *given,
                                int64_t default_grace_ms)
{
    larder *handle = service->cache;
    larder_entity_cache *cache = &service->caches[service->cache_count++];
    cache->service = service;
    PASS(check_reserved(handle, "larder_entity_config", given->reserved, sizeof given->reserved));
    PASS(type_find(service->registry, handle, given->entity, &cache->dependent.type));
    if (given->name != NULL) {
        PASS(check_name(handle, "a configuration", given->name));
        snprintf(cache->name, sizeof cache->name, "%s", given->name);
    }
    snprintf(cache->dependent.label, sizeof cache->dependent.label, "%s%s%s", given->entity,
             given->name != NULL ? "/" : "", cache->name);
    PASS(check_distinct(cache));
    cache->head_len = key_head(cache->head, service->prefix, cache->dependent.type, given->name);

    int64_t grace_ms = given->grace_ms != 0 ? given->grace_ms : default_grace_ms;
    cache->config = (larder_entity_config){
        .ttl_ms = given->ttl_ms,
        .loader = given->loader,
        .arg = given->arg,
        .grace_ms = grace_ms != LARDER_NO_TIME ? grace_ms : 0,
        .timeout_ms = given->timeout_ms != 0 ? given->timeout_ms : DEFAULT_TIMEOUT_MS,
        .not_found_ttl_ms = given->not_found_ttl_ms,
        .tags = given->tags,
    };
    larder_status status = check_times(handle, &cache->config);
    if (status == LARDER_OK)
        return LARDER_OK;
    return REFUSE(handle, status, "%s: %s", cache->dependent.label, larder_errmsg(handle));
}

static larder_status check_options(larder *handle, const larder_registry *registry,
                                   const larder_service_options *options)
{
    bool has_tables = options->scopes != NULL || options->scope_count != 0 ||
                      options->entities != NULL || options->entity_count != 0;
    if (has_tables && registry != NULL)
        return REFUSE(handle, LARDER_INVALID, "give either a registry or its tables, not both");
    if ((options->scopes != NULL && options->scope_count == 0) ||
        (options->entities != NULL && options->entity_count == 0))
        return REFUSE(handle, LARDER_INVALID,
                      "the scope_count or the entity_count of a table is 0");
    if (!has_tables && (registry == NULL || !registry->is_built))
        return REFUSE(handle, LARDER_INVALID, "the registry is NULL, or has not been built");
    PASS(check_reserved(handle, "larder_service_options", options->reserved,
                        sizeof options->reserved));
    if (options->configs == NULL && options->config_count > 0)
        return REFUSE(handle, LARDER_INVALID, "the list of configurations is NULL");
    if (options->prefix != NULL && strlen(options->prefix) > MAX_PREFIX)
        return REFUSE(handle, LARDER_TOO_LARGE, "the prefix is %zu bytes; the limit is %d",
                      strlen(options->prefix), MAX_PREFIX);
    if (options->flags & LARDER_FETCHER_CACHE_NOT_FOUND)
        return REFUSE(handle, LARDER_INVALID,
                      "to cache a not-found, give the configuration a not_found_ttl_ms");
    return options->grace_ms == LARDER_NO_TIME
               ? LARDER_OK
               : check_duration(handle, "the service's grace_ms", options->grace_ms);
}

static larder_fetcher_config definition_of(larder *handle, const larder_service_options *options)
{
    return (larder_fetcher_config){
        .ns = larder_namespace(handle),
        .policy = LARDER_POLICY_MAX_AGE,
        .flags = options->flags,
        .layers = options->layers,
        .layer_count = options->layer_count,
    };
}

static larder_status attach(larder_service *service, larder *handle,
                            const larder_service_options *options)
{
    larder_fetcher_config definition = definition_of(handle, options);
    /* With a tag, a definition is refused if a layer could not invalidate it. */
    definition.tags = (const char *[]){"dep:"};
    definition.tag_count = 1;
    PASS(larder_fetcher_open(handle, &definition, &service->fetcher));
    service->cache = larder_fetcher_cache(service->fetcher);
    service->starts_in_shared =
        options->layer_count == 0 || (options->layers[0] == larder_layer_shared() &&
                                      !(options->flags & LARDER_FETCHER_REPAIR_LAYERS));
    return LARDER_OK;
}

static larder_status define(larder_entity_cache *cache, const larder_service_options *options)
{
    const larder_entity_config *config = &cache->config;
    larder_fetcher_config definition = definition_of(cache->service->cache, options);
    definition.ttl_ms = config->ttl_ms;
    definition.stale_if_error_ms = config->grace_ms;
    definition.timeout_ms = config->timeout_ms;
    definition.not_found_ttl_ms = config->not_found_ttl_ms;
    definition.threads = options->threads;
    return larder_fetcher_open(cache->service->cache, &definition, &cache->fetcher);
}

static larder_status build_graph(larder_service *service, const larder_entity_config *configs)
{
    struct graph *graph = &service->graph;
    PASS(graph_init(graph, service->registry, service->cache));
    for (size_t i = 0; i < service->cache_count; i++)
        PASS(graph_add(graph, &service->caches[i].dependent, &configs[i]));
    PASS(graph_follow_chains(graph));
    for (size_t i = 0; i < service->cache_count; i++)
        PASS(dependent_follow_chains(graph, &service->caches[i].dependent));
    return LARDER_OK;
}

static larder_status build_registry(larder_service *service, const larder_service_options *options)
{
    PASS(larder_registry_open(&service->own_registry));
    larder_registry *registry = service->own_registry;
    service->registry = registry;
    PASS(larder_registry_add_scopes(registry, options->scopes, options->scope_count));
    PASS(larder_registry_add_entities(registry, options->entities, options->entity_count));
    return larder_registry_build(registry);
}

static larder_status build(larder_service *service, larder *handle,
                           const larder_service_options *options)
{
    larder_status status = service->registry == NULL ? build_registry(service, options) : LARDER_OK;
    if (status != LARDER_OK)
        return REFUSE(handle, status, "%s", larder_errmsg(NULL));
    snprintf(service->prefix, sizeof service->prefix, "%s",
             options->prefix != NULL ? options->prefix : "");
    service->caches = calloc(options->config_count + 1, sizeof *service->caches);
    if (service->caches == NULL)
        return fail_memory(handle);
    if (handle != NULL)
        PASS(attach(service, handle, options));
    log_init(&service->log, service->cache, options);
    for (size_t i = 0; i < options->config_count; i++)
        PASS(add_config(service, &options->configs[i], options->grace_ms));
    PASS(build_graph(service, options->configs));
    for (size_t i = 0; handle != NULL && i < service->cache_count; i++)
        PASS(define(&service->caches[i], options));
    return LARDER_OK;
}

larder_status larder_service_open(larder *cache, const larder_registry *registry,
                                  const larder_service_options *options, larder_service **service)
{
    static const larder_service_options defaults;
    if (service == NULL)
        return REFUSE(cache, LARDER_INVALID, "the place for the service is NULL");
    *service = NULL;
    if (options == NULL)
        options = &defaults;
    PASS(check_options(cache, registry, options));
    larder_service *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(cache);

    fresh->registry = registry;
    larder_status status = build(fresh, cache, options);
    if (status == LARDER_OK)
        *service = fresh;
    else
        larder_service_close(fresh);
    return status;
}

void larder_service_close(larder_service *service)
{
    if (service == NULL)
        return;
    for (size_t i = 0; i < service->cache_count; i++) {
        larder_fetcher_close(service->caches[i].fetcher);
        dependent_free(&service->caches[i].dependent);
    }
    larder_fetcher_close(service->fetcher);
    graph_free(&service->graph);
    larder_registry_close(service->own_registry);
    free(service->caches);
    free(service);
}

const larder_registry *larder_service_registry(const larder_service *service)
{
    return service != NULL ? service->registry : NULL;
}

void larder_service_set_logger(larder_service *service, void (*log)(const char *line, void *arg),
                               void *arg)
{
    if (service == NULL)
        return;
    log_set(&service->log, log, arg);
    larder_fetcher_set_logger(service->fetcher, log, arg);
    /* The other fetchers would repeat that one's warnings about flags and layers. */
    service->log.is_muted = true;
    for (size_t i = 0; i < service->cache_count; i++)
        larder_fetcher_set_logger(service->caches[i].fetcher, log != NULL ? log_forward : NULL,
                                  &service->log);
    service->log.is_muted = false;
}

larder_status larder_service_find(larder_service *service, const char *entity, const char *name,
                                  larder_entity_cache **found)
{
    const struct entity_type *type;
    if (found != NULL)
        *found = NULL;
    if (service == NULL || found == NULL)
        return REFUSE(service != NULL ? service->cache : NULL, LARDER_INVALID,
                      "the service or the place for the configuration is NULL");
    PASS(type_find(service->registry, service->cache, entity, &type));
    for (size_t i = 0; i < service->cache_count; i++) {
        larder_entity_cache *cache = &service->caches[i];
        if (cache->dependent.type == type && strcmp(cache->name, name != NULL ? name : "") == 0) {
            *found = cache;
            return LARDER_OK;
        }
    }
    if (name == NULL)
        return REFUSE(service->cache, LARDER_MISS, "%s has no configuration without a name",
                      entity);
    return REFUSE(service->cache, LARDER_MISS, "%s has no configuration \"%.80s\"", entity, name);
}
