/* What a worker's threads share for as long as their primary's settings stay the same. */
#ifndef REDIS_WORKER_BACKEND_H
#define REDIS_WORKER_BACKEND_H

#include "redis/net/pool.h"
#include "redis/net/router.h"
#include "redis/worker/breaker.h"

struct backend {
    struct settings settings;
    struct router router;
    struct pool pool;
    struct pool parked; /* see load_lock.h */
    struct breaker breaker;
    /* Under process_lock(). */
    unsigned holders;
    uint64_t routes_version; /* of the relay's, when they were last taken */
};

/* With the settings of the cache's primary, held once. */
larder_status backend_open(larder *cache, struct backend **backend);

/* Holds *current, after replacing it if the primary has other settings. `cache` may be NULL. */
struct backend *backend_hold(struct backend **current, larder *cache);

void backend_release(struct backend *backend);

#endif
