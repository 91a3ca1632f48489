#include "fetch/engine/warnings.h"

#include <stdio.h>
#include <string.h>

enum call_warning {
    UNCOUNTED_TAGS,
    ARG_WITHOUT_LOADER,
    LOADER_IN_STEPS,
    LOAD_OPTIONS_IN_SET,
    BATCH_OPTIONS_ALONE,
    CONCURRENCY_OF_BATCH,
    CONCURRENCY_OVER_THREADS,
    BORROWED_ARG,
    OVERRUN,
    OVERDUE
};

static const char *const call_warnings[] = {
    [UNCOUNTED_TAGS] = "a call's tags are ignored, since its tag_count is 0",
    [ARG_WITHOUT_LOADER] = "a call's arg is ignored, since the call has no loader of its own",
    [LOADER_IN_STEPS] = "larder_fetch_begin() ignores a call's loader",
    [LOAD_OPTIONS_IN_SET] = "a set ignores a call's loader, timeout_ms and LARDER_FETCH_ flags",
    [BATCH_OPTIONS_ALONE] =
        "concurrency and LARDER_FETCH_STOP_ON_ERROR apply only to larder_fetch_many()",
    [CONCURRENCY_OF_BATCH] = "concurrency does not apply to a batch loader",
    [CONCURRENCY_OVER_THREADS] = "a call's concurrency is limited by the fetcher's threads",
    [BORROWED_ARG] =
        "a call's arg has no release, so its loader runs within the call, even to refresh",
    [OVERRUN] = "a loader ran past timeout_ms, which cuts short only a load on one of the threads",
    [OVERDUE] =
        "a fetch had to refresh or prewarm: set threads, or call larder_fetcher_run_deferred()",
};

static void warn(const struct reporter *reporter, const char *text)
{
    char line[sizeof(struct printable) + 200];
    const char *ns = reporter->definition->ns;
    snprintf(line, sizeof line, "%s WARNING %s", printable(ns, strlen(ns)).text, text);
    reporter->log(line, reporter->log_arg);
}

static void warn_once_if(struct reporter *reporter, enum call_warning warning, bool applies)
{
    unsigned bit = 1U << warning;
    if (applies && reporter->log != NULL && !(reporter->warned & bit) &&
        !(atomic_fetch_or(&reporter->warned, bit) & bit))
        warn(reporter, call_warnings[warning]);
}

void warn_of_config(struct reporter *reporter)
{
    const struct definition *definition = reporter->definition;
    const larder_fetcher_config *config = &definition->config;
    larder_policy policy = config->policy;
    bool prewarms = config->prewarm != NULL;
    const struct {
        bool applies;
        const char *text;
    } rules[] = {
        {definition->has_uncounted_tags, "tags are ignored, since tag_count is 0"},
        {definition->has_uncounted_layers, "layers are ignored, since layer_count is 0"},
        {config->stale_while_revalidate_ms != 0 && policy != LARDER_POLICY_STALE_WHILE_REVALIDATE,
         "stale_while_revalidate_ms applies only to calls that name that policy"},
        {config->stale_if_error_ms != 0 &&
             (policy == LARDER_POLICY_CACHE_ONLY || policy >= LARDER_POLICY_NETWORK_ONLY),
         "under this policy, stale_if_error_ms only keeps an entry for longer"},
        {(config->flags & LARDER_FETCHER_CACHE_NOT_FOUND) && policy >= LARDER_POLICY_NETWORK_ONLY,
         "a cached not-found is never served under this policy"},
        {(config->error_ttl_ms != 0 || config->lease_ms != 0) &&
             policy == LARDER_POLICY_NETWORK_ONLY,
         "error_ttl_ms and lease_ms apply only to shared loads, and this policy shares none"},
        {(config->flags & LARDER_FETCHER_ONE_LOAD_PER_FLEET) &&
             policy == LARDER_POLICY_NETWORK_ONLY,
         "LARDER_FETCHER_ONE_LOAD_PER_FLEET applies only to shared loads, and this policy shares "
         "none"},
        {config->jitter_percent != 0 && config->ttl_ms == 0 && config->ttl_of == NULL,
         "with no ttl_ms, jitter_percent applies only to a TTL from a call or a loader"},
        {(config->flags & LARDER_FETCHER_REPAIR_LAYERS) && definition->layers.count == 1,
         "LARDER_FETCHER_REPAIR_LAYERS is ignored, since there is one layer"},
        {(config->flags & LARDER_FETCHER_SKIP_FAILED_LAYERS) && definition->layers.following == 0 &&
             definition->layers.external == 0,
         "LARDER_FETCHER_SKIP_FAILED_LAYERS is ignored, since the shared cache is the only layer"},
        {!prewarms && (config->prewarm_interval_ms != 0 || config->prewarm_concurrency != 0),
         "prewarm_interval_ms and prewarm_concurrency are ignored, since there is no prewarm "
         "function"},
        {prewarms && config->prewarm_concurrency > 1 && config->batch_loader != NULL,
         "prewarm_concurrency does not apply to a batch loader"},
        {prewarms && config->prewarm_concurrency > 1 && config->batch_loader == NULL &&
             config->prewarm_concurrency > config->threads,
         "prewarm_concurrency is limited by threads"},
    };
    reporter->warned = 0;
    for (size_t i = 0; reporter->log != NULL && i < sizeof rules / sizeof *rules; i++) {
        if (rules[i].applies)
            warn(reporter, rules[i].text);
    }
}

void warn_of_options(struct reporter *reporter, const larder_fetch_options *options,
                     enum call_kind kind)
{
    if (reporter->log == NULL || options == NULL)
        return;
    const larder_fetcher_config *config = &reporter->definition->config;
    bool has_loader = options->loader != NULL || options->batch_loader != NULL;
    bool batches = (has_loader ? options->batch_loader : config->batch_loader) != NULL;
    bool is_concurrent = kind == CALL_MANY && options->concurrency > 1;
    warn_once_if(reporter, UNCOUNTED_TAGS, options->tags != NULL && options->tag_count == 0);
    warn_once_if(reporter, ARG_WITHOUT_LOADER, options->arg != NULL && !has_loader);
    warn_once_if(reporter, LOADER_IN_STEPS, kind == CALL_BEGIN && has_loader);
    warn_once_if(reporter, LOAD_OPTIONS_IN_SET,
                 kind == CALL_SET && (has_loader || options->timeout_ms != 0 ||
                                      (options->flags & ~LARDER_NO_DISK)));
    warn_once_if(reporter, BATCH_OPTIONS_ALONE,
                 kind != CALL_MANY &&
                     (options->concurrency != 0 || (options->flags & LARDER_FETCH_STOP_ON_ERROR)));
    warn_once_if(reporter, CONCURRENCY_OF_BATCH, is_concurrent && batches);
    warn_once_if(reporter, CONCURRENCY_OVER_THREADS,
                 is_concurrent && !batches && options->concurrency > config->threads);
    warn_once_if(reporter, BORROWED_ARG,
                 is_concurrent && has_loader && options->arg != NULL && options->release == NULL);
}

void warn_of_task(struct reporter *reporter, const struct task *task)
{
    warn_once_if(reporter, BORROWED_ARG, task->revalidates);
    warn_once_if(reporter, OVERRUN, task->has_overrun);
    warn_once_if(reporter, OVERDUE, task->is_overdue);
}

void warn_of_overdue_work(struct reporter *reporter)
{
    warn_once_if(reporter, OVERDUE, true);
}
