/* Reading and writing one entry. A fresh hit makes its key and nothing else. */
#include <stdlib.h>
#include <string.h>

#include <larder/meter.h>

#include "entity/checks.h"
#include "entity/service.h"
#include "entity/tags.h"

/* What a call needs beyond a hit. Its key is a copy, since a loader may use the service too. */
struct operation {
    char *key;
    size_t key_len;
    struct copied_params *params;
    larder_tag_list tags;
    larder_fetch_options options;
};

/* Leaves the key in the service. */
static larder_status make_key(larder_entity_cache *cache, larder_params params,
                              struct values *values, size_t *key_len)
{
    if (cache == NULL || cache->fetcher == NULL) {
        service_check_attached(cache != NULL ? cache->service : NULL);
        return LARDER_INVALID;
    }
    larder_service *service = cache->service;
    PASS(values_bind(service->cache, cache->dependent.type, params,
                     all_params(cache->dependent.type), values));
    *key_len = key_of_entry(service->key, (struct slice){cache->head, cache->head_len},
                            cache->dependent.type, values);
    return LARDER_OK;
}

/* The commonest hit: an entry with no user flags has its configuration's TTL. */
static bool serve_fresh(larder *handle, const char *key, size_t key_len, int64_t ttl_ms,
                        larder_result *result)
{
    size_t len;
    int64_t age_ms = ttl_ms;
    if (result == NULL || larder_meter_get(handle, key, key_len, result->buf, result->buf_size,
                                           &len, &age_ms) != LARDER_OK)
        return false;
    *result = (larder_result){result->buf, result->buf_size, LARDER_OK, result->buf,
                              len,         .age_ms = age_ms};
    return true;
}

/*
 * serve_fresh() gives up on an entry that has a TTL of its own, shares a fingerprint, or is near a
 * recent invalidation. The fetcher serves those too, and with no loader it needs no tags.
 */
__attribute__((noinline)) static bool serve_through_fetcher(const larder_entity_cache *cache,
                                                            size_t key_len, larder_result *result)
{
    const larder_service *service = cache->service;
    larder_info info;
    if (result == NULL || larder_inspect(service->cache, service->key, key_len, &info) != LARDER_OK)
        return false;
    bool is_fresh = info.user_flags == 0
                        ? info.age_ms < cache->config.ttl_ms
                        : info.ttl_ms == LARDER_NEVER || info.ttl_ms > cache->config.grace_ms;
    return is_fresh &&
           (larder_fetch(cache->fetcher, service->key, key_len, NULL, result) != LARDER_MISS ||
            result->not_found);
}

/* True if the result is final. */
static bool serve_hit(const larder_entity_cache *cache, size_t key_len, larder_result *result)
{
    const larder_service *service = cache->service;
    return service->starts_in_shared &&
           (serve_fresh(service->cache, service->key, key_len, cache->config.ttl_ms, result) ||
            serve_through_fetcher(cache, key_len, result));
}

/* Malformed options go the long way, so that a hit refuses them as a miss would. */
static bool matter_only_to_loads(larder *handle, const larder_fetch_options *options)
{
    return (options->flags & ~LARDER_NO_DISK) == 0 && options->policy == LARDER_POLICY_DEFAULT &&
           check_duration(handle, "", options->ttl_ms) == LARDER_OK &&
           check_duration(handle, "", options->timeout_ms) == LARDER_OK &&
           check_reserved(handle, "", options->reserved, sizeof options->reserved) == LARDER_OK;
}

static void add_dependency_tags(const larder_entity_cache *cache, const struct values *values,
                                larder_tag_list *tags)
{
    const char *prefix = cache->service->prefix;
    const struct entity_type *type = cache->dependent.type;
    char tag[LARDER_MAX_TAG_LEN + 1];
    key_of_self(tag, prefix, type, values);
    tags_add(tags, tag);
    key_of_dependency(tag, prefix, type, values, type->instance, false);
    tags_add(tags, tag);

    for (size_t i = 0; i < cache->dependent.closure.count; i++) {
        const struct entity_type *target = cache->dependent.closure.items[i].target;
        struct values theirs = values_translate(type, values, target);
        param_mask by = type_translate(type, cache->dependent.closure.items[i].by, target);
        key_of_dependency(tag, prefix, target, &theirs, by, false);
        tags_add(tags, tag);
        if (by & ~target->instance) {
            key_of_dependency(tag, prefix, target, &theirs, by & target->instance, true);
            tags_add(tags, tag);
        }
    }
}

/* Call operation_end() whatever the status. */
static larder_status operation_begin(struct operation *operation, const larder_entity_cache *cache,
                                     larder_params params, const struct values *values)
{
    const larder_service *service = cache->service;
    larder_fetch_options *options = &operation->options;
    operation->tags = (larder_tag_list){service->cache, service->prefix};
    operation->key = strdup(service->key);
    operation->params = params_copy(params);
    if (operation->key == NULL || operation->params == NULL)
        return fail_memory(service->cache);
    operation->params->owner = cache;

    add_dependency_tags(cache, values, &operation->tags);
    for (size_t i = 0; i < options->tag_count; i++)
        tags_add_text(&operation->tags, options->tags != NULL ? options->tags[i] : NULL);
    if (cache->config.tags != NULL)
        cache->config.tags(&operation->tags, operation->params->params, cache->config.arg);
    PASS(tags_finish(&operation->tags));
    options->tags = (const char *const *)operation->tags.items;
    options->tag_count = operation->tags.count;
    return LARDER_OK;
}

static void release_arg(larder_fetch_options *options)
{
    if (options->release != NULL)
        options->release(options->arg);
    options->release = NULL;
}

static void operation_end(struct operation *operation)
{
    tags_free(&operation->tags);
    free(operation->params);
    free(operation->key);
}

static void load_with_params(larder_load *load, void *arg)
{
    const struct copied_params *copy = arg;
    copy->owner->config.loader(load, copy->params, copy->owner->config.arg);
}

static larder_status fail_result(larder_result *result, larder_status status)
{
    if (result != NULL)
        *result =
            (larder_result){result->buf, result->buf_size, status, .layer = LARDER_FROM_LOADER};
    return status;
}

__attribute__((noinline)) static larder_status
fetch_slowly(larder_entity_cache *cache, larder_params params, const struct values *values,
             size_t key_len, const larder_fetch_options *given, larder_result *result)
{
    struct operation operation = {.key_len = key_len};
    larder_fetch_options *options = &operation.options;
    if (given != NULL)
        *options = *given;
    larder_status status = operation_begin(&operation, cache, params, values);
    if (status != LARDER_OK || options->loader == NULL)
        release_arg(options);
    if (status == LARDER_OK && options->loader == NULL && cache->config.loader != NULL) {
        options->loader = load_with_params;
        options->arg = operation.params;
        options->release = free;
        operation.params = NULL;
    }
    status = status == LARDER_OK
                 ? larder_fetch(cache->fetcher, operation.key, key_len, options, result)
                 : fail_result(result, status);
    operation_end(&operation);
    return status;
}

larder_status larder_entity_fetch(larder_entity_cache *cache, larder_params params,
                                  const larder_fetch_options *options, larder_result *result)
{
    struct values values;
    size_t key_len = 0;
    larder_status status = make_key(cache, params, &values, &key_len);
    if (status == LARDER_OK &&
        ((options != NULL && !matter_only_to_loads(cache->service->cache, options)) ||
         !serve_hit(cache, key_len, result)))
        return fetch_slowly(cache, params, &values, key_len, options, result);
    if (options != NULL && options->release != NULL)
        options->release(options->arg);
    return status == LARDER_OK ? result->status : fail_result(result, status);
}

larder_status larder_entity_get(larder_entity_cache *cache, larder_params params,
                                larder_result *result)
{
    struct values values;
    size_t key_len;
    larder_status status = make_key(cache, params, &values, &key_len);
    if (status != LARDER_OK)
        return fail_result(result, status);
    if (serve_hit(cache, key_len, result))
        return result->status;
    return larder_fetcher_get(cache->fetcher, cache->service->key, key_len, result);
}

larder_status larder_entity_set(larder_entity_cache *cache, larder_params params, const void *value,
                                size_t value_len, const larder_fetch_options *options)
{
    struct values values;
    struct operation operation = {0};
    if (options != NULL)
        operation.options = *options;
    larder_status status = make_key(cache, params, &values, &operation.key_len);
    if (status == LARDER_OK)
        status = operation_begin(&operation, cache, params, &values);
    if (status == LARDER_OK)
        status = larder_fetcher_set(cache->fetcher, operation.key, operation.key_len, value,
                                    value_len, &operation.options);
    else
        release_arg(&operation.options);
    operation_end(&operation);
    return status;
}

larder_status larder_entity_delete(larder_entity_cache *cache, larder_params params)
{
    struct values values;
    size_t key_len;
    PASS(make_key(cache, params, &values, &key_len));
    return larder_fetcher_delete(cache->fetcher, cache->service->key, key_len);
}
