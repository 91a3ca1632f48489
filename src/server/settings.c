/* The primary's settings in text form: one table for the parser and the help. */
#include <assert.h>
#include <bsd/stdlib.h>
#include <strings.h>

#include <larder/primary.h>

#include "base/error.h"
#include "base/logger.h"
#include "wire/poller.h"

struct setting {
    larder_setting about;
    size_t offset;
    larder_status (*parse)(const char *text, void *field, struct error *error);
};

/* Zero in a field means its default, so it cannot also be a value that someone asks for. */
static larder_status parse_size(const char *text, void *field, struct error *error)
{
    uint64_t bytes;
    TRY(larder_parse_size(text, &bytes));
    if (bytes == 0)
        return FAIL(error, LARDER_INVALID, "the size must not be 0");
    *(uint64_t *)field = bytes;
    return LARDER_OK;
}

static larder_status parse_size_or_off(const char *text, void *field, struct error *error)
{
    if (strcasecmp(text, "off") != 0)
        return parse_size(text, field, error);
    static_assert(LARDER_DISK_OFF == LARDER_WRITE_BUFFER_OFF, "one value means off");
    *(uint64_t *)field = LARDER_DISK_OFF;
    return LARDER_OK;
}

static larder_status parse_number(const char *text, int64_t most, uint64_t *number,
                                  struct error *error)
{
    const char *problem;
    long long value = strtonum(text, 1, most, &problem);
    if (problem != NULL)
        return FAIL(error, LARDER_INVALID, "\"%s\" is not a whole number from 1 to %lld",
                    excerpt_of(bytes_of(text)).text, (long long)most);
    *number = (uint64_t)value;
    return LARDER_OK;
}

static larder_status parse_count(const char *text, void *field, struct error *error)
{
    return parse_number(text, INT64_MAX, field, error);
}

static larder_status parse_duration_or_never(const char *text, void *field, struct error *error)
{
    (void)error;
    if (strcasecmp(text, "never") != 0)
        return larder_parse_duration(text, field);
    *(int64_t *)field = LARDER_NEVER;
    return LARDER_OK;
}

static larder_status parse_poll(const char *text, void *field, struct error *error)
{
    uint64_t us = LARDER_NO_POLLING;
    if (strcasecmp(text, "off") != 0 && strcmp(text, "0") != 0)
        TRY(parse_number(text, MOST_POLL_US, &us, error));
    *(uint32_t *)field = (uint32_t)us;
    return LARDER_OK;
}

static larder_status parse_level(const char *text, void *field, struct error *error)
{
    for (larder_log_level level = LARDER_LOG_ERROR; level <= LARDER_LOG_INFO; level++) {
        if (strcasecmp(text, logger_level_name(level)) == 0) {
            *(larder_log_level *)field = level;
            return LARDER_OK;
        }
    }
    return FAIL(error, LARDER_INVALID, "\"%s\" is not error, warning or info",
                excerpt_of(bytes_of(text)).text);
}

static larder_status parse_eviction(const char *text, void *field, struct error *error)
{
    bool is_lru = strcasecmp(text, "lru") == 0;
    if (!is_lru && strcasecmp(text, "s3fifo") != 0 && strcasecmp(text, "s3-fifo") != 0)
        return FAIL(error, LARDER_INVALID, "\"%s\" is not lru or s3fifo",
                    excerpt_of(bytes_of(text)).text);
    *(larder_eviction *)field = is_lru ? LARDER_EVICT_LRU : LARDER_EVICT_S3FIFO;
    return LARDER_OK;
}

static larder_status parse_text(const char *text, void *field, struct error *error)
{
    if (text[0] == '\0')
        return FAIL(error, LARDER_INVALID, "the value is empty");
    *(const char **)field = text;
    return LARDER_OK;
}

/* clang-format off */
#define SETTING(name, argument, field, parse, help) \
    {{name, argument, help}, offsetof(larder_config, field), parse}
/* clang-format on */

static const struct setting settings[] = {
    SETTING("memory", "SIZE", memory, parse_size, "shared memory, bookkeeping included (64M)"),
    SETTING("max-entries", "N", max_entries, parse_count, "entries in memory (as many as fit)"),
    SETTING("max-value", "SIZE", max_value, parse_size, "the largest value (1M)"),
    SETTING("default-ttl", "DURATION", default_ttl_ms, parse_duration_or_never,
            "lifetime of an entry stored without one, counters aside (never)"),
    SETTING("disk", "SIZE|off", disk, parse_size_or_off,
            "disk for evicted entries and snapshots (1G)"),
    SETTING("write-buffer", "SIZE|off", write_buffer, parse_size_or_off,
            "most shared memory for buffered writes (as memory, 2M to 16M)"),
    SETTING("eviction", "lru|s3fifo", eviction, parse_eviction,
            "what leaves memory first; s3fifo resists scans (lru)"),
    SETTING("idempotency-keys", "N", idempotency_keys, parse_count,
            "idempotency keys remembered (100000)"),
    SETTING("max-workers", "N", max_workers, parse_count, "handles attached at once (2048)"),
    SETTING("group", "GROUP", group, parse_text, "also admit the members of this group (none)"),
    SETTING("tmpfs", "DIR", tmpfs, parse_text, "where the shared memory lives (/dev/shm)"),
    SETTING("poll-us", "N|off", poll_us, parse_poll,
            "microseconds to poll for requests before sleeping (50)"),
    SETTING("idle-stop", "DURATION", idle_stop_ms, parse_duration_or_never,
            "stop after this long with no worker (never)"),
    SETTING("log-level", "error|warning|info", log_level, parse_level,
            "the least important events to log (info)"),
};

const larder_setting *larder_config_setting(size_t index)
{
    return index < COUNT_OF(settings) ? &settings[index].about : NULL;
}

larder_status larder_config_set(larder_config *config, const char *name, const char *value)
{
    struct error *error = error_of_thread();
    if (config == NULL || name == NULL || value == NULL)
        return FAIL(error, LARDER_INVALID, "the config, the setting's name or its value is NULL");

    for (const struct setting *row = settings; row < settings + COUNT_OF(settings); row++) {
        if (strcmp(row->about.name, name) != 0)
            continue;
        larder_status status = row->parse(value, (uint8_t *)config + row->offset, error);
        if (status != LARDER_OK) {
            struct error cause = *error;
            error_format(error, "%s: %s", name, cause.text);
        }
        return status;
    }
    return FAIL(error, LARDER_INVALID, "there is no setting \"%s\"",
                excerpt_of(bytes_of(name)).text);
}
