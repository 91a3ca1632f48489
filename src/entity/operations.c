/* Reading and writing one entry. A fresh hit makes its key and nothing else. */
#include <stdlib.h>
#include <string.h>

#include <larder/meter.h>

#include "base/checks.h"
#include "entity/service.h"
#include "entity/tags.h"

#define SHORT_KEY_SIZE 2048

/* A call's entry. It is on the caller's stack, since threads and loaders share the service. */
struct entry_name {
    struct values values;
    char *key; /* `short_key`, or from malloc() */
    size_t key_len;
    char short_key[SHORT_KEY_SIZE];
};

/* What a call needs beyond a hit. */
struct operation {
    struct copied_params *params;
    larder_tag_list tags;
    larder_fetch_options options;
};

/* Call name_free() whatever the status. */
static larder_status name_make(struct entry_name *name, const larder_entity_cache *cache,
                               larder_params params)
{
    name->key = name->short_key;
    if (cache == NULL || cache->fetcher == NULL) {
        service_check_attached(cache != NULL ? cache->service : NULL);
        return LARDER_INVALID;
    }
    const struct entity_type *type = cache->dependent.type;
    PASS(values_bind(cache->service->cache, type, params, all_params(type), &name->values));
    if (key_room(cache->head_len, type, &name->values) > SHORT_KEY_SIZE &&
        (name->key = malloc(LARDER_MAX_KEY_LEN + 1)) == NULL)
        return fail_memory(cache->service->cache);
    name->key_len =
        key_of_entry(name->key, (struct slice){cache->head, cache->head_len}, type, &name->values);
    return LARDER_OK;
}

static void name_free(struct entry_name *name)
{
    if (name->key != name->short_key)
        free(name->key);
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
                                                            const struct entry_name *name,
                                                            larder_result *result)
{
    const larder_service *service = cache->service;
    larder_info info;
    if (result == NULL ||
        larder_inspect(service->cache, name->key, name->key_len, &info) != LARDER_OK)
        return false;
    bool is_fresh = info.user_flags == 0
                        ? info.age_ms < cache->config.ttl_ms
                        : info.ttl_ms == LARDER_NEVER || info.ttl_ms > cache->config.grace_ms;
    return is_fresh &&
           (larder_fetch(cache->fetcher, name->key, name->key_len, NULL, result) != LARDER_MISS ||
            result->not_found);
}

/* True if the result is final. */
static bool serve_hit(const larder_entity_cache *cache, const struct entry_name *name,
                      larder_result *result)
{
    const larder_service *service = cache->service;
    return service->starts_in_shared && service->log.write == NULL &&
           (serve_fresh(service->cache, name->key, name->key_len, cache->config.ttl_ms, result) ||
            serve_through_fetcher(cache, name, result));
}

/* Malformed options go the long way, so that a hit refuses them as a miss would. */
static bool matter_only_to_loads(larder *handle, const larder_fetch_options *options)
{
    return (options->flags & ~LARDER_NO_DISK) == 0 && options->policy == LARDER_POLICY_DEFAULT &&
           larder_type_name(options->type) != NULL &&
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
    larder_service *service = cache->service;
    larder_fetch_options *options = &operation->options;
    operation->tags = (larder_tag_list){service->cache, service->prefix};
    operation->params = params_copy(params);
    if (operation->params == NULL)
        return fail_memory(service->cache);
    operation->params->owner = cache;

    if (options->tags != NULL && options->tag_count == 0)
        log_warn_once(&service->log, WARN_UNCOUNTED_TAGS);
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
    options->arg = NULL;
}

static void operation_end(struct operation *operation)
{
    tags_free(&operation->tags);
    free(operation->params);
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
fetch_slowly(larder_entity_cache *cache, larder_params params, const struct entry_name *name,
             const larder_fetch_options *given, larder_result *result)
{
    struct operation operation = {0};
    larder_fetch_options *options = &operation.options;
    if (given != NULL)
        *options = *given;
    larder_status status = operation_begin(&operation, cache, params, &name->values);
    bool has_loader = options->loader != NULL || options->batch_loader != NULL;
    if (!has_loader && options->arg != NULL)
        log_warn_once(&cache->service->log, WARN_ARG_WITHOUT_LOADER);
    if (status != LARDER_OK || !has_loader)
        release_arg(options);
    if (status == LARDER_OK && !has_loader && cache->config.loader != NULL) {
        options->loader = load_with_params;
        options->arg = operation.params;
        options->release = free;
        operation.params = NULL;
    }
    status = status == LARDER_OK
                 ? larder_fetch(cache->fetcher, name->key, name->key_len, options, result)
                 : fail_result(result, status);
    operation_end(&operation);
    return status;
}

larder_status larder_entity_fetch(larder_entity_cache *cache, larder_params params,
                                  const larder_fetch_options *options, larder_result *result)
{
    struct entry_name name;
    larder_status status = name_make(&name, cache, params);
    if (status == LARDER_OK &&
        ((options != NULL && !matter_only_to_loads(cache->service->cache, options)) ||
         !serve_hit(cache, &name, result))) {
        status = fetch_slowly(cache, params, &name, options, result);
    } else {
        if (options != NULL && options->release != NULL)
            options->release(options->arg);
        status = status == LARDER_OK ? result->status : fail_result(result, status);
    }
    name_free(&name);
    return status;
}

larder_status larder_entity_get(larder_entity_cache *cache, larder_params params,
                                larder_result *result)
{
    struct entry_name name;
    larder_status status = name_make(&name, cache, params);
    if (status != LARDER_OK)
        fail_result(result, status);
    else if (serve_hit(cache, &name, result))
        status = result->status;
    else
        status = larder_fetcher_get(cache->fetcher, name.key, name.key_len, result);
    name_free(&name);
    return status;
}

larder_status larder_entity_set(larder_entity_cache *cache, larder_params params, const void *value,
                                size_t value_len, const larder_fetch_options *options)
{
    struct entry_name name;
    struct operation operation = {0};
    if (options != NULL)
        operation.options = *options;
    larder_status status = name_make(&name, cache, params);
    if (status == LARDER_OK)
        status = operation_begin(&operation, cache, params, &name.values);
    if (status == LARDER_OK)
        status = larder_fetcher_set(cache->fetcher, name.key, name.key_len, value, value_len,
                                    &operation.options);
    else
        release_arg(&operation.options);
    operation_end(&operation);
    name_free(&name);
    return status;
}

larder_status larder_entity_delete(larder_entity_cache *cache, larder_params params)
{
    struct entry_name name;
    larder_status status = name_make(&name, cache, params);
    if (status == LARDER_OK)
        status = larder_fetcher_delete(cache->fetcher, name.key, name.key_len);
    name_free(&name);
    return status;
}
