#include "fetch/engine/definition.h"

#include <string.h>

#include "base/checks.h"

#define DEFAULT_ERROR_TTL_MS 5000

#define KNOWN_FLAGS                                                  \
    (LARDER_FETCHER_CACHE_NOT_FOUND | LARDER_FETCHER_REPAIR_LAYERS | \
     LARDER_FETCHER_SKIP_FAILED_LAYERS | LARDER_FETCHER_ONE_LOAD_PER_FLEET)

static larder_status check_config(larder *cache, const larder_fetcher_config *config)
{
    const struct {
        const char *name;
        int64_t ms;
    } durations[] = {
        {"ttl_ms", config->ttl_ms},
        {"stale_while_revalidate_ms", config->stale_while_revalidate_ms},
        {"stale_if_error_ms", config->stale_if_error_ms},
        {"not_found_ttl_ms", config->not_found_ttl_ms},
        {"timeout_ms", config->timeout_ms},
        {"lease_ms", config->lease_ms},
        {"error_ttl_ms", config->error_ttl_ms},
        {"prewarm_interval_ms", config->prewarm_interval_ms},
    };
    PASS(check_reserved(cache, "larder_fetcher_config", config->reserved, sizeof config->reserved));
    for (size_t i = 0; i < sizeof durations / sizeof *durations; i++)
        PASS(check_duration(cache, durations[i].name, durations[i].ms));

    const char *problem = NULL;
    if (config->ns == NULL)
        problem = "has no namespace";
    else if ((unsigned)config->policy > LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT)
        problem = "has no known policy";
    else if (config->flags & ~KNOWN_FLAGS)
        problem = "has unknown flags";
    else if (config->jitter_percent > 99)
        problem = "has a jitter_percent over 99";
    else if (config->threads > MAX_THREADS)
        problem = "has more than 256 threads";
    else if (config->layer_count > LARDER_MAX_LAYERS)
        problem = "has more than 8 layers";
    else if (config->layer_count > 0 && config->layers == NULL)
        problem = "has a layer_count and no layers";
    else if (config->prewarm != NULL && config->loader == NULL && config->batch_loader == NULL)
        problem = "prewarms, and has no loader";
    return problem == NULL ? LARDER_OK
                           : larder_fail(cache, LARDER_INVALID, "the definition %s", problem);
}

/* A setting switches on what it is a setting of. */
static void fill_in_implied(larder_fetcher_config *config)
{
    if (config->policy == LARDER_POLICY_DEFAULT && config->stale_while_revalidate_ms != 0)
        config->policy = LARDER_POLICY_STALE_WHILE_REVALIDATE;
    /* A call or a loader may give a TTL too. For an entry with none, this is cache-only. */
    if (config->policy == LARDER_POLICY_DEFAULT)
        config->policy = LARDER_POLICY_MAX_AGE;
    if (config->not_found_ttl_ms != 0 || config->caches_not_found != NULL ||
        config->caches_outcome != NULL)
        config->flags |= LARDER_FETCHER_CACHE_NOT_FOUND;
    if (config->error_ttl_ms == 0 && config->caches_outcome != NULL)
        config->error_ttl_ms = DEFAULT_ERROR_TTL_MS;
}

larder_status definition_init(struct definition *definition, larder *cache,
                              const larder_fetcher_config *given)
{
    larder_fetcher_config *own = &definition->config;
    PASS(check_config(cache, given));
    *own = *given;
    PASS(larder_open_namespace(cache, given->ns, &definition->cache));
    own->ns = memcpy(definition->ns, given->ns, strlen(given->ns) + 1);

    PASS(layer_stack_init(&definition->layers, cache, own));
    own->layers = definition->layers.at;
    own->layer_count = definition->layers.count;

    PASS(check_tags(&definition->layers, cache, given->tag_count));
    PASS(tag_set_add(&definition->tags, cache, given->tags, given->tag_count));
    own->tags = (const char *const *)definition->tags.items;
    own->tag_count = definition->tags.count;

    definition->has_uncounted_tags = given->tags != NULL && given->tag_count == 0;
    definition->has_uncounted_layers = given->layers != NULL && given->layer_count == 0;
    fill_in_implied(own);
    return LARDER_OK;
}

void definition_free(struct definition *definition)
{
    tag_set_free(&definition->tags);
    larder_close(definition->cache);
}
