#include "serve.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

#include "escape.h"

static const char *level_name(larder_log_level level)
{
    switch (level) {
    case LARDER_LOG_ERROR:
        return "error";
    case LARDER_LOG_WARNING:
        return "warning";
    default:
        return "info";
    }
}

static void log_event(void *arg, larder_log_level level, const char *line)
{
    FILE *stream = arg;
    time_t now = time(NULL);
    struct tm utc;
    char stamp[32];

    strftime(stamp, sizeof stamp, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &utc));
    fprintf(stream, "%s %s: ", stamp, level_name(level));
    escape_write(stream, line, strlen(line), ESCAPE_MESSAGE);
    fputc('\n', stream);
}

enum outcome serve_run(const struct invocation *call, larder *cache)
{
    (void)cache;
    larder_config config = call->config;
    larder_status status;

    if (call->detach) {
        status = larder_serve_detached(call->dir, &config, NULL);
    } else {
        config.log = log_event;
        config.log_arg = stderr;
        status = larder_serve(call->dir, &config);
    }
    /* All that can be over a limit here is a setting, which makes it bad usage. */
    return report_status(NULL, status == LARDER_TOO_LARGE ? LARDER_INVALID : status);
}

enum outcome serve_stop(const struct invocation *call, larder *cache)
{
    return report_status(cache, larder_stop(cache, call->discard ? LARDER_STOP_DISCARD : 0));
}
