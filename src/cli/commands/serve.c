#include "commands/serve.h"

#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "commands/systemd.h"
#include "config.h"
#include "io/escape.h"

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

static void log_event(larder_log_level level, const char *line, void *arg)
{
    FILE *stream = arg;
    time_t now = time(NULL);
    struct tm utc;
    char stamp[32];

    strftime(stamp, sizeof stamp, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &utc));
    /* A companion logs from a thread of its own. */
    flockfile(stream);
    fprintf(stream, "%s %s: ", stamp, level_name(level));
    escape_write(stream, line, strlen(line), ESCAPE_MESSAGE);
    fputc('\n', stream);
    funlockfile(stream);
}

/* One line that is redrawn, and wiped at the end. `arg` is the percentage that it shows. */
static void show_progress(uint64_t done, uint64_t total, void *arg)
{
    int *shown = arg;
    int percent = (int)((double)done * 100 / (double)total);
    if (done == total)
        fputs("\r\033[K", stderr);
    else if (percent != *shown)
        fprintf(stderr, "\rrestoring the snapshot: %d%%", percent);
    fflush(stderr);
    *shown = percent;
}

static void announce(void *arg)
{
    (void)arg;
    int cause = systemd_notify_ready();
    if (cause != 0) {
        char line[128];
        snprintf(line, sizeof line, "cannot send READY=1 to $NOTIFY_SOCKET: %s", strerror(cause));
        log_event(LARDER_LOG_ERROR, line, stderr);
    }
}

static larder_status serve(const struct invocation *call, larder_config config)
{
    int shown = -1;
    if (isatty(STDERR_FILENO)) {
        config.progress = show_progress;
        config.progress_arg = &shown;
    }
    if (call->detach)
        return larder_serve_detached(call->dir, &config, NULL);
    config.log = log_event;
    config.log_arg = stderr;
    config.ready = announce;
    return larder_serve(call->dir, &config);
}

enum outcome serve_run(const struct invocation *call, larder *cache)
{
    (void)cache;
    static const larder_redis_config none;
    larder_config config = call->config;
    larder_status status = LARDER_OK;
    /* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison,cert-exp42-c,cert-flp37-c): zeroed */
    if (memcmp(&call->redis_config, &none, sizeof none) != 0)
        status = larder_redis_configure(&config, &call->redis_config);
    if (status == LARDER_OK)
        status = serve(call, config);
    larder_redis_unconfigure(&config);
    /* All that can be over a limit here is a setting, which makes it bad usage. */
    if (status != LARDER_INVALID && status != LARDER_TOO_LARGE)
        return report_status(NULL, status);
    config_blame(call, larder_errmsg(NULL));
    return OUTCOME_USAGE;
}

enum outcome serve_snapshot(const struct invocation *call, larder *cache)
{
    (void)call;
    larder_status status = larder_snapshot(cache);
    enum outcome outcome = report_status(cache, status);
    /* The command was well formed; it is the cache that has no disk. */
    return status == LARDER_INVALID ? OUTCOME_REFUSED : outcome;
}
