/* Redis as a fetcher's layer. */
#ifndef REDIS_WORKER_LAYER_H
#define REDIS_WORKER_LAYER_H

#include <larder/redis.h>

larder_layer layer_of(larder_redis *redis);

#endif
