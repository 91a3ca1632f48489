#include "entity/log.h"

#include <stdio.h>

static const char *const texts[] = {
    [WARN_UNCOUNTED_CONFIGS] = "configs are ignored, since config_count is 0",
    [WARN_NO_CONFIGS] = "grace_ms and threads are ignored, since the service has no configuration",
    [WARN_NO_HANDLE] = "threads, flags and layers are ignored, since the service has no handle",
    [WARN_UNCOUNTED_TAGS] = "a call's tags are ignored, since its tag_count is 0",
    [WARN_ARG_WITHOUT_LOADER] = "a call's arg is ignored, since the call has no loader of its own",
    [WARN_TAG_WITH_PARAMS] = "an invalidation of a tag ignores its params and flags",
};

void log_init(struct service_log *log, const larder *cache, const larder_service_options *options)
{
    log->ns = cache != NULL ? larder_namespace(cache) : "-";
    if (options->config_count == 0 && options->configs != NULL)
        log->of_options |= 1U << WARN_UNCOUNTED_CONFIGS;
    else if (options->config_count == 0 && (options->grace_ms != 0 || options->threads != 0))
        log->of_options |= 1U << WARN_NO_CONFIGS;
    if (cache == NULL && (options->threads != 0 || options->flags != 0 || options->layers != NULL))
        log->of_options |= 1U << WARN_NO_HANDLE;
}

void log_set(struct service_log *log, void (*write)(const char *line, void *arg), void *arg)
{
    log->write = write;
    log->arg = arg;
    log->given = 0;
    for (enum warning warning = 0; warning <= WARN_NO_HANDLE; warning++) {
        if (log->of_options >> warning & 1)
            log_warn_once(log, warning);
    }
}

void log_forward(const char *line, void *arg)
{
    const struct service_log *log = arg;
    if (!log->is_muted)
        log->write(line, log->arg);
}

void log_warn_once(struct service_log *log, enum warning warning)
{
    char line[LARDER_MAX_NAMESPACE_LEN + 128];
    if (log->write == NULL || atomic_fetch_or(&log->given, 1U << warning) >> warning & 1)
        return;
    snprintf(line, sizeof line, "%s WARNING %s", log->ns, texts[warning]);
    log->write(line, log->arg);
}
