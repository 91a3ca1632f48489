/* Turning invalidations into tags. This uses the registry, and no configuration. */
#include <stdlib.h>

#include "entity/entities.h"

static void add_every_subset(larder_tag_list *tags, const struct kind *kind,
                             const struct values *values, bool is_wide)
{
    char tag[LARDER_MAX_TAG_LEN + 1];
    param_mask subset = values->given;
    do {
        key_of_dependency(tag, tags->service->prefix, kind, values, subset, is_wide);
        tags_add(tags, tag);
        subset = (subset - 1) & values->given;
    } while (subset != values->given);
}

static larder_status add_extra_tags(larder_tag_list *tags, const struct kind *kind,
                                    larder_params params)
{
    if (kind->row.extra_tags == NULL)
        return LARDER_OK;
    struct copied_params *copy = params_copy(params);
    if (copy == NULL)
        return fail_memory(tags->service->cache);
    kind->row.extra_tags(tags, copy->params, kind->row.arg);
    free(copy);
    return LARDER_OK;
}

static larder_status add_entity(larder_tag_list *tags, const larder_invalidation *invalidation)
{
    const larder_service *service = tags->service;
    const struct kind *kind;
    struct values values;
    PASS(kind_find(service->registry, service->cache, invalidation->entity, &kind));
    PASS(values_bind(service->cache, kind, invalidation->params, kind->instance, &values));
    bool cascades = !(invalidation->flags & LARDER_ENTITY_NO_CASCADE);
    if (!cascades || values.given != kind->instance)
        PASS(values_require(service->cache, kind, &values, all_params(kind)));
    if (!cascades) {
        char tag[LARDER_MAX_TAG_LEN + 1];
        key_of_self(tag, service->prefix, kind, &values);
        tags_add(tags, tag);
        return LARDER_OK;
    }
    add_every_subset(tags, kind, &values, false);
    if (values.given != all_params(kind))
        add_every_subset(tags, kind, &values, true);
    return add_extra_tags(tags, kind, invalidation->params);
}

static larder_status add_one(larder_tag_list *tags, const larder_invalidation *invalidation)
{
    larder *cache = tags->service->cache;
    PASS(check_reserved(cache, "larder_invalidation", invalidation->reserved,
                        sizeof invalidation->reserved));
    if (invalidation->flags & ~LARDER_ENTITY_NO_CASCADE)
        return REFUSE(cache, LARDER_INVALID, "the invalidation has unknown flags");
    if ((invalidation->entity == NULL) == (invalidation->tag == NULL))
        return REFUSE(cache, LARDER_INVALID, "an invalidation names either an entity or a tag");
    if (invalidation->entity != NULL)
        PASS(add_entity(tags, invalidation));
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
    larder_tag_list tags = {service, .is_for_invalidation = true};
    larder_status status = LARDER_OK;
    for (size_t i = 0; i < count && status == LARDER_OK; i++)
        status = add_one(&tags, &invalidations[i]);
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
