/* Stands in for liblarder-redis in a build without it, so that its options are refused clearly. */
#include <larder/redis.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"
/* NOLINTBEGIN(misc-unused-parameters,readability-non-const-parameter) */

static larder_status refuse(larder *cache, larder_status status)
{
    return larder_fail(cache, status, "this larder was built without Redis (-Dredis=disabled)");
}

const larder_setting *larder_redis_config_setting(size_t index)
{
    static const larder_setting url = {"redis", "URL", "not in this build"};
    return index == 0 ? &url : NULL;
}

larder_status larder_redis_config_set(larder_redis_config *redis, const char *name,
                                      const char *value)
{
    refuse(NULL, LARDER_INVALID);
    return larder_fail(NULL, LARDER_INVALID, "%s: %s", name, larder_errmsg(NULL));
}

larder_status larder_redis_configure(larder_config *config, const larder_redis_config *redis)
{
    return refuse(NULL, LARDER_INVALID);
}

void larder_redis_unconfigure(larder_config *config)
{
}

void larder_redis_close(larder_redis *redis)
{
}

const larder_layer *larder_redis_layer(larder_redis *redis)
{
    return NULL;
}

/* clang-format off */
#define REFUSED(name, ...) \
    larder_status name(__VA_ARGS__) { return refuse(cache, LARDER_UNREACHABLE); }
#define ON_KEY larder_redis *redis, larder *cache, const void *key, size_t key_len

REFUSED(larder_redis_open, larder *cache, larder_redis **redis)
REFUSED(larder_redis_delete, ON_KEY)
REFUSED(larder_redis_invalidate, larder_redis *redis, larder *cache, const char *const *tags,
        size_t tag_count, uint64_t *removed)
REFUSED(larder_redis_flush_prefix, larder_redis *redis, larder *cache, const void *prefix,
        size_t prefix_len)
REFUSED(larder_redis_flush_all, larder_redis *redis, larder *cache)
REFUSED(larder_redis_incr, ON_KEY, int64_t delta, const larder_incr_options *options,
        int64_t *value)
REFUSED(larder_redis_limit, ON_KEY, const larder_rate *rate, const larder_limit_options *options,
        larder_decision *decision)
REFUSED(larder_redis_limit_peek, ON_KEY, const larder_rate *rate,
        const larder_limit_options *options, larder_decision *decision)
REFUSED(larder_redis_limit_reset, ON_KEY, const larder_rate *rate)
/* clang-format on */
/* NOLINTEND(misc-unused-parameters,readability-non-const-parameter) */
