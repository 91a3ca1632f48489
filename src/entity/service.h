/*
 * A service, for the files that hold its public calls. All of entity/ is built on the public API.
 *
 * Each line calls only those below it:
 *
 *     operations, invalidate, describe, service_keys    the public calls
 *     service
 *     graph, tags, log
 *     keys, params, registry
 */
#ifndef ENTITY_SERVICE_H
#define ENTITY_SERVICE_H

#include "entity/graph.h"
#include "entity/keys.h"
#include "entity/log.h"

struct larder_entity_cache {
    larder_service *service;
    struct dependent dependent;
    larder_entity_config config; /* with its defaults filled in, and no strings but `name` */
    char name[MAX_NAME + 1];
    larder_fetcher *fetcher;
    char head[MAX_PREFIX + 2 * MAX_NAME + 16]; /* of its keys, up to the parameters */
    size_t head_len;
};

/* Only its log changes once it is open, so threads may share it. */
struct larder_service {
    const larder_registry *registry;
    larder_registry *own_registry; /* the same, or NULL */
    larder *cache;                 /* the fetcher's; or NULL */
    larder_fetcher *fetcher;       /* for invalidating; or NULL */
    bool starts_in_shared;         /* a fresh entry in the shared cache is all that a hit needs */
    char prefix[MAX_PREFIX + 1];
    struct graph graph;
    larder_entity_cache *caches;
    size_t cache_count;
    struct service_log log;
};

/* Fails for NULL, and for a service that has no handle. */
larder_status service_check_attached(const larder_service *service);

#endif
