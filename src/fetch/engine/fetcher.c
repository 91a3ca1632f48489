/* Opening and closing a fetcher, and checking the arguments of its calls. */
#include "fetch/engine/fetcher.h"

#include <stdlib.h>

#include "base/checks.h"
#include "fetch/engine/freshness.h"
#include "fetch/engine/refresh.h"
#include "fetch/engine/result.h"

#define KNOWN_FLAGS (LARDER_NO_DISK | LARDER_FETCH_REFRESH | LARDER_FETCH_STOP_ON_ERROR)

static void update_fast_path(larder_fetcher *fetcher)
{
    const larder_fetcher_config *config = &fetcher->definition.config;
    bool is_fast = fetcher->starts_in_shared && config->policy < LARDER_POLICY_NETWORK_ONLY &&
                   config->hook == NULL && config->prewarm == NULL && fetcher->reporter.log == NULL;
    fetcher->fast_path_ttl_ms =
        is_fast ? fresh_for(&fetcher->definition.config, config->policy, 0) : 0;
}

larder_status larder_fetcher_open(larder *cache, const larder_fetcher_config *config,
                                  larder_fetcher **fetcher)
{
    if (fetcher != NULL)
        *fetcher = NULL;
    if (cache == NULL || config == NULL || fetcher == NULL)
        return larder_fail(cache, LARDER_INVALID,
                           "the handle, the definition or the place for the fetcher is NULL");
    larder_fetcher *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return fail_memory(cache);
    struct definition *definition = &fresh->definition;
    larder_status status = definition_init(definition, cache, config);
    if (status != LARDER_OK) {
        definition_free(definition);
        free(fresh);
        return status;
    }

    fresh->reporter.definition = fresh->pool.definition = fresh->prewarmer.definition = definition;
    fresh->prewarmer.pool = &fresh->pool;
    fresh->starts_in_shared =
        definition->layers.shared == 1 &&
        (definition->layers.count == 1 || !(config->flags & LARDER_FETCHER_REPAIR_LAYERS));
    update_fast_path(fresh);
    prewarm_start(&fresh->prewarmer);
    *fetcher = fresh;
    return LARDER_OK;
}

void larder_fetcher_close(larder_fetcher *fetcher)
{
    if (fetcher == NULL)
        return;
    struct tasks unstarted = TAILQ_HEAD_INITIALIZER(unstarted);
    pool_close(&fetcher->pool, &unstarted);
    refresh_at_close(&fetcher->definition, &unstarted);
    definition_free(&fetcher->definition);
    free(fetcher);
}

larder *larder_fetcher_cache(larder_fetcher *fetcher)
{
    return fetcher != NULL ? fetcher->definition.cache : NULL;
}

void larder_fetcher_set_logger(larder_fetcher *fetcher, void (*log)(const char *line, void *arg),
                               void *arg)
{
    if (fetcher == NULL)
        return;
    fetcher->reporter.log = log;
    fetcher->reporter.log_arg = arg;
    warn_of_config(&fetcher->reporter);
    update_fast_path(fetcher);
}

larder_status check_options(larder_fetcher *fetcher, const larder_fetch_options *options)
{
    if (fetcher == NULL)
        return larder_fail(NULL, LARDER_INVALID, "the fetcher is NULL");
    if (fetcher->definition.config.prewarm != NULL)
        prewarm_start(&fetcher->prewarmer);
    if (options == NULL)
        return LARDER_OK;

    larder *cache = fetcher->definition.cache;
    PASS(
        check_reserved(cache, "larder_fetch_options", options->reserved, sizeof options->reserved));
    PASS(check_duration(cache, "ttl_ms", options->ttl_ms));
    PASS(check_duration(cache, "timeout_ms", options->timeout_ms));
    if ((unsigned)options->policy > LARDER_POLICY_NETWORK_ONLY_NON_CONCURRENT ||
        (options->flags & ~KNOWN_FLAGS) || larder_type_name(options->type) == NULL)
        return larder_fail(cache, LARDER_INVALID,
                           "the options have an unknown policy or flag, or an unknown type");
    return check_tags(&fetcher->definition.layers, cache, options->tag_count);
}

larder_status check_call(larder_fetcher *fetcher, const larder_fetch_options *options,
                         larder_result *result)
{
    if (result == NULL)
        return larder_fail(larder_fetcher_cache(fetcher), LARDER_INVALID, "the result is NULL");
    result_reset(result);
    larder_status status = check_options(fetcher, options);
    if (status != LARDER_OK)
        result->status = status;
    return status;
}

void begin_fetch(larder_fetcher *fetcher, const larder_fetch_options *options, enum call_kind kind)
{
    if (options != NULL)
        warn_of_options(&fetcher->reporter, options, kind);
    if (fetcher->definition.config.prewarm != NULL && prewarm_if_overdue(&fetcher->prewarmer) > 0)
        warn_of_overdue_work(&fetcher->reporter);
}

size_t larder_fetcher_run_deferred(larder_fetcher *fetcher)
{
    if (check_options(fetcher, NULL) != LARDER_OK || fetcher == NULL)
        return 0;
    size_t loads = pool_drain(&fetcher->pool);
    return loads + prewarm_run_deferred(&fetcher->prewarmer);
}
