#include "io/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "io/clock.h"
#include "io/escape.h"

enum {
    PROGRESS_PERIOD_MS = 100
};

static struct {
    bool possible;
    bool showing;
    int64_t due_ms;
} progress;

void report_init(void)
{
    /* One write a line, so that processes sharing a log do not interleave within lines. */
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    progress.possible = isatty(STDERR_FILENO) == 1;
}

bool report_has_audience(void)
{
    return progress.possible || isatty(STDOUT_FILENO) == 1;
}

bool report_progress_is_due(void)
{
    return progress.possible && monotonic_ms() >= progress.due_ms;
}

void report_progress(const char *format, ...)
{
    va_list args;
    va_start(args, format);
    fputc('\r', stderr);
    vfprintf(stderr, format, args);
    fputs("\033[K", stderr);
    fflush(stderr);
    va_end(args);
    progress.showing = true;
    progress.due_ms = monotonic_ms() + PROGRESS_PERIOD_MS;
}

void report_progress_end(void)
{
    if (progress.showing) {
        fputs("\r\033[K", stderr);
        fflush(stderr);
    }
    progress.showing = false;
}

void report_mask_password(char *text)
{
    static const char *const schemes[] = {"redis://",   "rediss://",   "valkey://",
                                          "valkeys://", "sentinel://", "unix://"};
    for (size_t i = 0; i < sizeof schemes / sizeof *schemes; i++) {
        char *start = strcasestr(text, schemes[i]);
        char *end = start != NULL ? strrchr(start, '@') : NULL;
        if (end != NULL)
            memset(start + strlen(schemes[i]), '*', (size_t)(end - start) - strlen(schemes[i]));
    }
}

void report(const char *format, ...)
{
    char line[1024];
    va_list args;
    va_start(args, format);
    int len = vsnprintf(line, sizeof line, format, args);
    va_end(args);

    report_mask_password(line);
    report_progress_end();
    fputs("larder: ", stderr);
    escape_write(stderr, line, strlen(line), ESCAPE_MESSAGE);
    fputs(len < (int)sizeof line ? "\n" : "...\n", stderr);
}

enum outcome report_no_memory(void)
{
    report("out of memory");
    return OUTCOME_FAILED;
}

/* Scripts take OUTCOME_REFUSED for the cache's answer, so a call that got none never yields it. */
enum outcome outcome_of(larder_status status)
{
    switch (status) {
    case LARDER_OK:
        return OUTCOME_DONE;
    case LARDER_MISS:
    case LARDER_EXISTS:
    case LARDER_WRONG_TYPE:
    case LARDER_OVERFLOW:
    case LARDER_TOO_LARGE:
    case LARDER_RUNNING:
        return OUTCOME_REFUSED;
    case LARDER_INVALID:
        return OUTCOME_USAGE;
    default:
        return OUTCOME_FAILED;
    }
}

enum outcome report_status(const larder *cache, larder_status status)
{
    if (status != LARDER_OK)
        report("%s", larder_errmsg(cache));
    return outcome_of(status);
}

enum outcome report_key_status(const larder *cache, const char *key, larder_status status)
{
    if (status != LARDER_MISS)
        return report_status(cache, status);
    report("no such key: %s", key);
    return OUTCOME_REFUSED;
}
