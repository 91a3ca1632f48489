/* Turning invalidations into tags. This uses the registry, and no configuration. */
#include <stdlib.h>

#include "base/checks.h"
#include "entity/service.h"
#include "entity/tags.h"

static void add_every_subset(larder_tag_list *tags, const struct entity_type *type,
                             const struct values *values, bool is_wildcard)
{
    char tag[LARDER_MAX_TAG_LEN + 1];
    param_mask subset = values->given;
    do {
        key_of_dependency(tag, tags->prefix, type, values, subset, is_wildcard);
        tags_add(tags, tag);
        subset = (subset - 1) & values->given;
    } while (subset != values->given);
}

static larder_status add_extra_tags(larder_tag_list *tags, const struct entity_type *type,
                                    larder_params params)
{
    if (type->row.extra_tags == NULL)
        return LARDER_OK;
    struct copied_params *copy = params_copy(params);
    if (copy == NULL)
        return fail_memory(tags->cache);
    type->row.extra_tags(tags, copy->params, type->row.arg);
    free(copy);
    return LARDER_OK;
}

static larder_status add_entity(const larder_service *service, larder_tag_list *tags,
                                const larder_invalidation *invalidation)
{
    const struct entity_type *type;
    struct values values;
    PASS(type_find(service->registry, service->cache, invalidation->entity, &type));
    PASS(values_bind(service->cache, type, invalidation->params, type->instance, &values));
    bool cascades = !(invalidation->flags & LARDER_ENTITY_NO_CASCADE);
    if (!cascades || values.given != type->instance)
        PASS(values_require(service->cache, type, &values, all_params(type)));
    if (!cascades) {
        char tag[LARDER_MAX_TAG_LEN + 1];
        key_of_self(tag, service->prefix, type, &values);
        tags_add(tags, tag);
        return LARDER_OK;
    }
    add_every_subset(tags, type, &values, false);
    if (values.given != all_params(type))
        add_every_subset(tags, type, &values, true);
    return add_extra_tags(tags, type, invalidation->params);
}

static larder_status add_one(larder_service *service, larder_tag_list *tags,
                             const larder_invalidation *invalidation)
{
    larder *cache = tags->cache;
    PASS(check_reserved(cache, "larder_invalidation", invalidation->reserved,
                        sizeof invalidation->reserved));
    if (invalidation->flags & ~LARDER_ENTITY_NO_CASCADE)
        return REFUSE(cache, LARDER_INVALID, "the invalidation has unknown flags");
    if ((invalidation->entity == NULL) == (invalidation->tag == NULL))
        return REFUSE(cache, LARDER_INVALID, "an invalidation names either an entity or a tag");
    if (invalidation->tag != NULL && (invalidation->params.count != 0 || invalidation->flags != 0))
        log_warn_once(&service->log, WARN_TAG_WITH_PARAMS);
    if (invalidation->entity != NULL)
        PASS(add_entity(service, tags, invalidation));
    else
        tags_add_text(tags, invalidation->tag);
    return tags->status;
}

larder_status larder_entity_invalidate_many(larder_service *service,
                                            const larder_invalidation *invalidations, size_t count,
                                            uint64_t *removed)
{
    PASS(service_check_attached(service));
    if (invalidations == NULL && count > 0)
        return REFUSE(service->cache, LARDER_INVALID, "the list of invalidations is NULL");
    larder_tag_list tags = {service->cache, service->prefix, .is_for_invalidation = true};
    larder_status status = LARDER_OK;
    for (size_t i = 0; i < count && status == LARDER_OK; i++)
        status = add_one(service, &tags, &invalidations[i]);
    if (status == LARDER_OK)
        status = tags_finish(&tags);
    if (status == LARDER_OK)
        status = larder_fetcher_invalidate(service->fetcher, (const char *const *)tags.items,
                                           tags.count, removed);
    tags_free(&tags);
    return status;
}

larder_status larder_entity_invalidate(larder_service *service, const char *entity,
                                       larder_params params, uint32_t flags, uint64_t *removed)
{
    return larder_entity_invalidate_many(service, &(larder_invalidation){entity, params, flags}, 1,
                                         removed);
}
