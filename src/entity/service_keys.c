/* The keys and tags that a service would use, made for a program that asks. */
#include <stdlib.h>
#include <string.h>

#include "base/checks.h"
#include "entity/service.h"

/* Leaves *key with room for a key of that limit. */
static larder_status allocate(const larder_service *service, size_t limit, char **key)
{
    if (key != NULL)
        *key = NULL;
    if (service == NULL || key == NULL)
        return REFUSE(service != NULL ? service->cache : NULL, LARDER_INVALID,
                      "the service or the place for the key is NULL");
    *key = malloc(limit + 1);
    return *key != NULL ? LARDER_OK : fail_memory(service->cache);
}

static larder_status hand_over(larder_status status, char **key)
{
    char *fitted = status == LARDER_OK ? realloc(*key, strlen(*key) + 1) : NULL;
    if (status != LARDER_OK)
        free(*key);
    if (status != LARDER_OK || fitted != NULL)
        *key = fitted;
    return status;
}

static larder_status make_entry_key(const larder_service *service, const char *entity,
                                    const char *name, larder_params params, char *key)
{
    const struct entity_type *type;
    struct values values;
    PASS(type_find(service->registry, service->cache, entity, &type));
    if (name != NULL)
        PASS(check_name(service->cache, "a configuration", name));
    PASS(values_bind(service->cache, type, params, all_params(type), &values));
    key_of_entry(key, (struct slice){key, key_head(key, service->prefix, type, name)}, type,
                 &values);
    return LARDER_OK;
}

larder_status larder_service_entry_key(const larder_service *service, const char *entity,
                                       const char *name, larder_params params, char **key)
{
    PASS(allocate(service, LARDER_MAX_KEY_LEN, key));
    return hand_over(make_entry_key(service, entity, name, params, *key), key);
}

static larder_status make_dependency_key(const larder_service *service, const char *entity,
                                         larder_params params, char *key)
{
    const struct entity_type *type;
    struct values values;
    PASS(type_find(service->registry, service->cache, entity, &type));
    PASS(values_bind(service->cache, type, params, 0, &values));
    key_of_dependency(key, service->prefix, type, &values, values.given, false);
    return LARDER_OK;
}

larder_status larder_service_dependency_key(const larder_service *service, const char *entity,
                                            larder_params params, char **key)
{
    PASS(allocate(service, LARDER_MAX_TAG_LEN, key));
    return hand_over(make_dependency_key(service, entity, params, *key), key);
}

larder_status larder_service_tag_key(const larder_service *service, const char *tag, char **key)
{
    PASS(allocate(service, LARDER_MAX_TAG_LEN, key));
    if (tag == NULL || tag[0] == '\0')
        return hand_over(REFUSE(service->cache, LARDER_INVALID, "the tag is NULL or empty"), key);
    key_of_tag(*key, service->prefix, tag);
    return hand_over(LARDER_OK, key);
}

larder_key_kind larder_service_key_kind(const larder_service *service, const void *key,
                                        size_t key_len)
{
    return service != NULL ? key_kind(service->prefix, key, key_len) : LARDER_KEY_OTHER;
}
