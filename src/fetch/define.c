/* Checking a definition, and making a fetcher of it. */
#include <stdlib.h>
#include <string.h>

#include "fetch/fetcher.h"

#define KNOWN_FLAGS                                                  \
    (LARDER_FETCHER_CACHE_NOT_FOUND | LARDER_FETCHER_REPAIR_LAYERS | \
     LARDER_FETCHER_SKIP_FAILED_LAYERS | LARDER_FETCHER_ONE_LOAD_PER_FLEET)

/* ---- Tags ----------------------------------------------------------------------------------- */

bool tag_set_has(const struct tag_set *set, const char *tag)
{
    for (size_t i = 0; i < set->count; i++) {
        if (strcmp(set->items[i], tag) == 0)
            return true;
    }
    return false;
}

static larder_status add_tag(struct tag_set *set, larder *cache, const char *tag)
{
    size_t len = tag != NULL ? strlen(tag) : 0;
    if (len == 0 || len > LARDER_MAX_TAG_LEN)
        return larder_fail(cache, len == 0 ? LARDER_INVALID : LARDER_TOO_LARGE,
                           "the tag is %zu bytes; it must be 1 to %d", len, LARDER_MAX_TAG_LEN);
    if (tag_set_has(set, tag))
        return LARDER_OK;
    if (set->count == LARDER_MAX_TAGS)
        return larder_fail(cache, LARDER_TOO_LARGE, "the entry has %d tags; the limit is %d",
                           LARDER_MAX_TAGS + 1, LARDER_MAX_TAGS);

    char **items = realloc(set->items, (set->count + 1) * sizeof *items);
    if (items == NULL)
        return fail_memory(cache);
    set->items = items;
    if ((items[set->count] = strdup(tag)) == NULL)
        return fail_memory(cache);
    set->count++;
    return LARDER_OK;
}

larder_status check_tags(const larder_fetcher *fetcher, larder *cache, size_t count)
{
    if (count == 0 || fetcher->refuses_tags == NULL)
        return LARDER_OK;
    return larder_fail(cache, LARDER_INVALID, "the layer \"%s\" cannot invalidate tags",
                       fetcher->refuses_tags);
}

larder_status tag_set_copy(struct tag_set *set, larder *cache, const char *const *tags,
                           size_t count)
{
    for (size_t i = 0; i < count; i++)
        PASS(add_tag(set, cache, tags != NULL ? tags[i] : NULL));
    return LARDER_OK;
}

larder_status tag_set_add(struct tag_set *set, const larder_fetcher *fetcher, larder *cache,
                          const char *const *tags, size_t count)
{
    PASS(check_tags(fetcher, cache, count));
    return tag_set_copy(set, cache, tags, count);
}

void tag_set_free(struct tag_set *set)
{
    for (size_t i = 0; i < set->count; i++)
        free(set->items[i]);
    free(set->items);
    *set = (struct tag_set){0};
}

/* ---- Definitions ---------------------------------------------------------------------------- */

const larder_layer *larder_layer_shared(void)
{
    static const larder_layer shared = {.name = "shared"};
    return &shared;
}

static larder_status check_definition(larder *cache, const larder_fetcher_config *definition)
{
    const struct {
        const char *name;
        int64_t ms;
    } durations[] = {
        {"ttl_ms", definition->ttl_ms},
        {"stale_while_revalidate_ms", definition->stale_while_revalidate_ms},
        {"stale_if_error_ms", definition->stale_if_error_ms},
        {"not_found_ttl_ms", definition->not_found_ttl_ms},
        {"timeout_ms", definition->timeout_ms},
        {"lease_ms", definition->lease_ms},
        {"error_ttl_ms", definition->error_ttl_ms},
        {"prewarm_interval_ms", definition->prewarm_interval_ms},
    };
    PASS(check_reserved(cache, "larder_fetcher_config", definition->reserved,
                        sizeof definition->reserved));
    for (size_t i = 0; i < sizeof durations / sizeof *durations; i++)
        PASS(check_duration(cache, durations[i].name, durations[i].ms));

    const char *problem = NULL;
    if (definition->ns == NULL)
        problem = "has no namespace";
    else if ((unsigned)definition->policy > LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT)
        problem = "has no known policy";
    else if (definition->flags & ~KNOWN_FLAGS)
        problem = "has unknown flags";
    else if (definition->jitter_percent > 99)
        problem = "has a jitter_percent over 99";
    else if (definition->threads > MOST_THREADS)
        problem = "has more than 256 threads";
    else if (definition->layer_count > LARDER_MAX_LAYERS)
        problem = "has more than 8 layers";
    else if (definition->layer_count > 0 && definition->layers == NULL)
        problem = "has a layer_count and no layers";
    else if (definition->prewarm != NULL && definition->loader == NULL &&
             definition->batch_loader == NULL)
        problem = "prewarms, and has no loader";
    return problem == NULL ? LARDER_OK
                           : larder_fail(cache, LARDER_INVALID, "the definition %s", problem);
}

static larder_status add_layer(larder_fetcher *fetcher, larder *cache, unsigned index,
                               const larder_layer *layer)
{
    fetcher->layers[index] = layer;
    if (layer == larder_layer_shared() && fetcher->shared == 0) {
        fetcher->shared = 1U << index;
        return LARDER_OK;
    }
    if (layer == NULL || layer->name == NULL || layer->probe == NULL || layer->read == NULL ||
        layer->write == NULL || layer->remove == NULL || layer->clear == NULL ||
        (layer->begin == NULL) != (layer->end == NULL) ||
        (layer->flags & ~(LARDER_LAYER_FOLLOWS | LARDER_LAYER_OPTIONAL)))
        return larder_fail(cache, LARDER_INVALID,
                           "layer %u is the shared cache again, or lacks a name or a function",
                           index);
    PASS(check_reserved(cache, "larder_layer", layer->reserved, sizeof layer->reserved));

    if (layer->begin != NULL && (fetcher->fleet != 0 || (layer->flags & LARDER_LAYER_FOLLOWS)))
        return larder_fail(cache, LARDER_INVALID,
                           "the layer \"%s\" is shared with other hosts, so it cannot follow the "
                           "shared cache or be the second of its kind",
                           layer->name);
    fetcher->fleet |= layer->begin != NULL ? 1U << index : 0;
    if (layer->flags & LARDER_LAYER_FOLLOWS) {
        fetcher->following |= 1U << index;
    } else {
        fetcher->outside |= 1U << index;
        if (layer->invalidate == NULL)
            fetcher->refuses_tags = layer->name;
    }
    return LARDER_OK;
}

static larder_status build(larder_fetcher *fetcher, larder *cache,
                           const larder_fetcher_config *given)
{
    larder_fetcher_config *own = &fetcher->definition;
    *own = *given;
    PASS(larder_open_namespace(cache, given->ns, &fetcher->cache));
    own->ns = memcpy(fetcher->ns, given->ns, strlen(given->ns) + 1);

    own->layers = fetcher->layers;
    own->layer_count = given->layer_count > 0 ? given->layer_count : 1;
    for (unsigned i = 0; i < own->layer_count; i++)
        PASS(add_layer(fetcher, cache, i,
                       given->layer_count > 0 ? given->layers[i] : larder_layer_shared()));
    if ((own->flags & LARDER_FETCHER_ONE_LOAD_PER_FLEET) && fetcher->fleet == 0)
        return larder_fail(cache, LARDER_INVALID,
                           "one load per fleet needs a layer that the hosts share, such as Redis");
    if (fetcher->fleet != 0 && fetcher->outside != fetcher->fleet)
        return larder_fail(
            cache, LARDER_INVALID, "other hosts' changes would not reach the layer \"%s\"",
            fetcher->layers[__builtin_ctz(fetcher->outside & ~fetcher->fleet)]->name);
    PASS(tag_set_add(&fetcher->tags, fetcher, cache, given->tags, given->tag_count));
    own->tags = (const char *const *)fetcher->tags.items;
    own->tag_count = fetcher->tags.count;

    /* A call or a loader may give a TTL too. For an entry with none, this is cache-only. */
    if (own->policy == LARDER_POLICY_DEFAULT)
        own->policy = LARDER_POLICY_MAX_AGE;
    fetcher->is_plain = fetcher->shared == 1 &&
                        (own->layer_count == 1 || !(own->flags & LARDER_FETCHER_REPAIR_LAYERS));
    watch_arrange(fetcher);
    return LARDER_OK;
}

larder_status larder_fetcher_open(larder *cache, const larder_fetcher_config *definition,
                                  larder_fetcher **fetcher)
{
    if (fetcher != NULL)
        *fetcher = NULL;
    if (cache == NULL || definition == NULL || fetcher == NULL)
        return larder_fail(cache, LARDER_INVALID,
                           "the handle, the definition or the place for the fetcher is NULL");
    PASS(check_definition(cache, definition));
    larder_fetcher *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(cache);

    larder_status status = build(fresh, cache, definition);
    if (status != LARDER_OK) {
        larder_fetcher_close(fresh);
        return status;
    }
    prewarm_arrange(fresh);
    *fetcher = fresh;
    return LARDER_OK;
}

void larder_fetcher_close(larder_fetcher *fetcher)
{
    if (fetcher == NULL)
        return;
    pool_close(fetcher);
    tag_set_free(&fetcher->tags);
    larder_close(fetcher->cache);
    free(fetcher);
}

larder *larder_fetcher_cache(larder_fetcher *fetcher)
{
    return fetcher != NULL ? fetcher->cache : NULL;
}
