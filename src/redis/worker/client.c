/* Opening and closing a worker's larder_redis. */
#include <stdlib.h>

#include "redis/worker/call.h"
#include "redis/worker/layer.h"

larder_status larder_redis_open(larder *cache, larder_redis **redis)
{
    if (redis != NULL)
        *redis = NULL;
    if (cache == NULL || redis == NULL)
        return REFUSE(cache, LARDER_INVALID, "the handle or the place for the result is NULL");
    larder_redis *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(cache);
    fresh->layer = layer_of(fresh);
    larder_status status = backend_open(cache, &fresh->backend);
    if (status == LARDER_OK)
        *redis = fresh;
    else
        free(fresh);
    return status;
}

void larder_redis_close(larder_redis *redis)
{
    if (redis != NULL)
        backend_release(redis->backend);
    free(redis);
}

const larder_layer *larder_redis_layer(larder_redis *redis)
{
    return redis != NULL ? &redis->layer : NULL;
}
