/* Configuring a host. */
#include <bsd/stdlib.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include <larder/companion.h>
#include <larder/redis.h>

#include "base/checks.h"
#include "redis/descriptor.h"
#include "redis/net/tls.h"
#include "redis/relay/relay.h"
#include "redis/url.h"

#define DEFAULT_PREFIX "larder"
#define DEFAULT_CONNECT_TIMEOUT_MS 2000
#define DEFAULT_COMMAND_TIMEOUT_MS 1000
#define DEFAULT_STREAM_LENGTH 100000
#define MOST_STREAM_LENGTH 1000000000
#define LEAST_STALE_MS 1000
#define PASSWORD_VARIABLE "LARDER_REDIS_PASSWORD"

/* ---- In text form --------------------------------------------------------------------------- */

static larder_status parse_text(const char *text, void *field)
{
    if (text[0] == '\0')
        return REFUSE(NULL, LARDER_INVALID, "the value is empty");
    *(const char **)field = text;
    return LARDER_OK;
}

static larder_status parse_url(const char *text, void *field)
{
    struct settings trial = {0};
    const char *warning;
    larder_status status = url_parse(text, NULL, &trial, &warning);
    explicit_bzero(&trial, sizeof trial);
    return status == LARDER_OK ? parse_text(text, field) : status;
}

static larder_status parse_timeout(const char *text, void *field)
{
    int64_t ms;
    PASS(larder_parse_duration(text, &ms));
    if (ms == 0)
        return REFUSE(NULL, LARDER_INVALID, "the duration must not be 0");
    *(int64_t *)field = ms;
    return LARDER_OK;
}

static larder_status parse_staleness(const char *text, void *field)
{
    int64_t ms = LARDER_NEVER;
    if (strcasecmp(text, "never") != 0)
        PASS(larder_parse_duration(text, &ms));
    if (ms < LEAST_STALE_MS)
        return REFUSE(NULL, LARDER_INVALID, "it must be at least 1s");
    *(int64_t *)field = ms;
    return LARDER_OK;
}

static larder_status parse_length(const char *text, void *field)
{
    const char *problem;
    long long length = strtonum(text, 1, MOST_STREAM_LENGTH, &problem);
    if (problem != NULL)
        return REFUSE(NULL, LARDER_INVALID, "it must be a whole number from 1 to %d",
                      MOST_STREAM_LENGTH);
    *(uint64_t *)field = (uint64_t)length;
    return LARDER_OK;
}

static larder_status parse_verification(const char *text, void *field)
{
    bool is_off = strcasecmp(text, "off") == 0;
    if (!is_off && strcasecmp(text, "on") != 0)
        return REFUSE(NULL, LARDER_INVALID, "it must be on or off");
    *(uint32_t *)field &= ~LARDER_REDIS_TLS_UNVERIFIED;
    *(uint32_t *)field |= is_off ? LARDER_REDIS_TLS_UNVERIFIED : 0;
    return LARDER_OK;
}

/* clang-format off */
#define SETTING(name, argument, field, parse, help) \
    {{name, argument, help}, offsetof(larder_redis_config, field), parse}
/* clang-format on */

static const struct setting {
    larder_setting about;
    size_t offset;
    larder_status (*parse)(const char *text, void *field);
} table[] = {
    SETTING("redis", "URL", url, parse_url,
            "meet other hosts at redis[s]://HOST, redis[s]+sentinel://HOSTS/NAME or unix://PATH "
            "(none)"),
    SETTING("redis-password-file", "FILE", password_file, parse_text,
            "read the password from this file ($" PASSWORD_VARIABLE ")"),
    SETTING("redis-prefix", "PREFIX", prefix, parse_text, "of every key in Redis (larder)"),
    SETTING("redis-connect-timeout", "DURATION", connect_timeout_ms, parse_timeout,
            "how long to wait for a connection (2s)"),
    SETTING("redis-command-timeout", "DURATION", command_timeout_ms, parse_timeout,
            "how long to wait for a reply (1s)"),
    SETTING("redis-max-stale", "DURATION", max_stale_ms, parse_staleness,
            "while cut off, flush the fleet's namespaces this often (never)"),
    SETTING("redis-stream-length", "N", stream_length, parse_length,
            "changes kept in each namespace for hosts to catch up on (100000)"),
    SETTING("redis-ca-file", "FILE", ca_file, parse_text,
            "with TLS, trust these authorities (the system's)"),
    SETTING("redis-cert-file", "FILE", cert_file, parse_text,
            "with TLS, show this client certificate (none)"),
    SETTING("redis-key-file", "FILE", key_file, parse_text,
            "that certificate's private key (in the same file)"),
    SETTING("redis-tls-name", "NAME", tls_name, parse_text,
            "the name that a server's certificate must have (its host)"),
    SETTING("redis-tls-verify", "on|off", flags, parse_verification,
            "whether to check servers' certificates (on)"),
    SETTING("redis-sentinel-password-file", "FILE", sentinel_password_file, parse_text,
            "read the Sentinels' password from this file (the master's, if they ask)"),
};

const larder_setting *larder_redis_config_setting(size_t index)
{
    return index < sizeof table / sizeof *table ? &table[index].about : NULL;
}

larder_status larder_redis_config_set(larder_redis_config *redis, const char *name,
                                      const char *value)
{
    if (redis == NULL || name == NULL || value == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the config, the setting's name or its value is NULL");
    for (size_t i = 0; larder_redis_config_setting(i) != NULL; i++) {
        if (strcmp(table[i].about.name, name) != 0)
            continue;
        larder_status status = table[i].parse(value, (char *)redis + table[i].offset);
        return status == LARDER_OK ? status
                                   : REFUSE(NULL, status, "%s: %s", name, larder_errmsg(NULL));
    }
    return REFUSE(NULL, LARDER_INVALID, "there is no setting \"%.80s\"", name);
}

/* ---- The companion -------------------------------------------------------------------------- */

/* *password points into `text`, past any byte-order mark. */
static larder_status read_password(const char *path, char *text, size_t size, const char **password)
{
    FILE *file = descriptor_open_stream(path, O_RDONLY, "r");
    size_t len = file != NULL ? fread(text, 1, size - 1, file) : 0;
    int code = file == NULL || ferror(file) ? errno : 0;
    if (file != NULL)
        fclose(file);
    errno = code;
    if (code != 0)
        return REFUSE(NULL, LARDER_INVALID, "cannot read the password file %s: %m", path);

    while (len > 0 && (text[len - 1] == '\n' || text[len - 1] == '\r'))
        len--;
    text[len] = '\0';
    *password = text + (strncmp(text, "\xef\xbb\xbf", 3) == 0 ? 3 : 0);
    const char *problem = strlen(text) != len  ? "has a NUL; is it UTF-16? Save it as UTF-8"
                          : **password == '\0' ? "is empty"
                          : strpbrk(text, "\r\n") != NULL ? "has more than one line"
                                                          : NULL;
    return problem == NULL ? LARDER_OK
                           : REFUSE(NULL, LARDER_INVALID, "the password file %s %s", path, problem);
}

struct host {
    larder_companion companion;
    struct settings settings;
    /* For the log: settings that have no effect, but that release 1.0 accepts. */
    const char *url_warning;
    const char *password_warning;
};

static larder_status read_url(const larder_redis_config *redis, struct host *host)
{
    struct settings *settings = &host->settings;
    char text[2 * sizeof settings->password] = "";
    const char *password = getenv(PASSWORD_VARIABLE);
    larder_status status = redis->password_file != NULL
                               ? read_password(redis->password_file, text, sizeof text, &password)
                               : LARDER_OK;
    if (status == LARDER_OK)
        status = url_parse(redis->url, password != NULL && *password != '\0' ? password : NULL,
                           settings, &host->url_warning);
    if (status == LARDER_OK && redis->password_file != NULL &&
        strcmp(password, settings->password) != 0)
        host->password_warning = "the Redis URL has a password, so the password file is not used";
    explicit_bzero(text, sizeof text);
    return status;
}

static larder_status copy_text(const char *what, const char *text, char *to, size_t size)
{
    if (text != NULL && (size_t)snprintf(to, size, "%s", text) >= size)
        return REFUSE(NULL, LARDER_TOO_LARGE, "%s is over %zu bytes", what, size - 1);
    return LARDER_OK;
}

static larder_status read_sentinel_password(const char *path, struct settings *settings)
{
    char text[2 * sizeof settings->sentinel_password] = "";
    const char *password;
    if (path == NULL)
        return LARDER_OK;
    if (!uses_sentinel(settings))
        return REFUSE(NULL, LARDER_INVALID,
                      "redis-sentinel-password-file needs a redis+sentinel:// URL");
    larder_status status = read_password(path, text, sizeof text, &password);
    if (status == LARDER_OK)
        status = copy_text("the Sentinels' password", password, settings->sentinel_password,
                           sizeof settings->sentinel_password);
    explicit_bzero(text, sizeof text);
    return status;
}

/* Absolute, for the workers. Links are kept, since that is how certificates are often renewed. */
static larder_status copy_path(const char *what, const char *path, char to[PATH_SIZE])
{
    size_t len = 0;
    if (path != NULL && path[0] != '/') {
        if (getcwd(to, PATH_SIZE - 1) == NULL)
            return REFUSE(NULL, LARDER_INVALID, "%s cannot be made absolute: %m", what);
        len = strlen(to);
        to[len++] = '/';
    }
    return copy_text(what, path, to + len, PATH_SIZE - len);
}

static const char *problem_with_tls(const larder_redis_config *redis, bool uses_tls)
{
    bool is_unverified = (redis->flags & LARDER_REDIS_TLS_UNVERIFIED) != 0;
    if (!uses_tls && (redis->ca_file != NULL || redis->cert_file != NULL ||
                      redis->key_file != NULL || redis->tls_name != NULL || is_unverified))
        return "the settings for TLS need a URL that asks for it, such as rediss://";
    if (redis->key_file != NULL && redis->cert_file == NULL)
        return "redis-key-file needs redis-cert-file";
    if (is_unverified && redis->ca_file != NULL)
        return "redis-ca-file has no effect when redis-tls-verify is off";
    return NULL;
}

static larder_status read_tls(const larder_redis_config *redis, struct settings *settings)
{
    struct failure failure;
    const char *problem = problem_with_tls(redis, settings->uses_tls);
    if (problem != NULL)
        return REFUSE(NULL, LARDER_INVALID, "%s", problem);
    settings->skips_verification = (redis->flags & LARDER_REDIS_TLS_UNVERIFIED) != 0;
    PASS(copy_text("redis-tls-name", redis->tls_name, settings->tls_name,
                   sizeof settings->tls_name));
    PASS(copy_path("redis-ca-file", redis->ca_file, settings->ca_file));
    PASS(copy_path("redis-cert-file", redis->cert_file, settings->cert_file));
    PASS(copy_path("redis-key-file", redis->key_file, settings->key_file));
    if (settings->uses_tls && !tls_check_settings(settings, &failure))
        return REFUSE(NULL, LARDER_INVALID, "%s", failure.text);
    return LARDER_OK;
}

static larder_status read_config(const larder_redis_config *redis, struct host *host)
{
    struct settings *settings = &host->settings;
    const char *prefix = redis->prefix != NULL ? redis->prefix : DEFAULT_PREFIX;
    PASS(check_reserved(NULL, "larder_redis_config", redis->reserved, sizeof redis->reserved));
    PASS(check_duration(NULL, "connect_timeout_ms", redis->connect_timeout_ms));
    PASS(check_duration(NULL, "command_timeout_ms", redis->command_timeout_ms));
    PASS(check_duration(NULL, "max_stale_ms", redis->max_stale_ms));
    const char *problem = NULL;
    if (redis->url == NULL)
        problem = "there is no Redis URL";
    else if (redis->flags & ~LARDER_REDIS_TLS_UNVERIFIED)
        problem = "the Redis config has an unknown flag";
    else if (redis->connect_timeout_ms == LARDER_NEVER || redis->command_timeout_ms == LARDER_NEVER)
        problem = "a Redis timeout cannot be never";
    else if (redis->max_stale_ms != 0 && redis->max_stale_ms < LEAST_STALE_MS)
        problem = "max_stale_ms must be at least 1,000";
    else if (redis->stream_length > MOST_STREAM_LENGTH)
        problem = "stream_length must be at most 1,000,000,000";
    else if (strlen(prefix) >= sizeof settings->prefix || strpbrk(prefix, "{}") != NULL)
        problem = "the Redis prefix must be at most 64 bytes, with no braces";
    if (problem != NULL)
        return REFUSE(NULL, LARDER_INVALID, "%s", problem);

    settings->connect_timeout_ms =
        redis->connect_timeout_ms != 0 ? redis->connect_timeout_ms : DEFAULT_CONNECT_TIMEOUT_MS;
    settings->command_timeout_ms =
        redis->command_timeout_ms != 0 ? redis->command_timeout_ms : DEFAULT_COMMAND_TIMEOUT_MS;
    settings->max_stale_ms = redis->max_stale_ms != LARDER_NEVER ? redis->max_stale_ms : 0;
    settings->stream_length =
        redis->stream_length != 0 ? redis->stream_length : DEFAULT_STREAM_LENGTH;
    snprintf(settings->prefix, sizeof settings->prefix, "%s", prefix);
    snprintf(settings->host_id, sizeof settings->host_id, "%08x%08x%08x%08x", arc4random(),
             arc4random(), arc4random(), arc4random());
    PASS(read_url(redis, host));
    PASS(read_sentinel_password(redis->sentinel_password_file, settings));
    PASS(read_tls(redis, settings));
    settings_seal(settings);
    return LARDER_OK;
}

static void run_companion(const larder_post *post, void *arg)
{
    const struct host *host = arg;
    if (host->url_warning != NULL)
        larder_post_log(post, LARDER_LOG_WARNING, "%s", host->url_warning);
    if (host->password_warning != NULL)
        larder_post_log(post, LARDER_LOG_WARNING, "%s", host->password_warning);
    relay_run(post, &host->settings);
}

static void host_free(struct host *host)
{
    explicit_bzero(host, sizeof *host);
    free(host);
}

larder_status larder_redis_configure(larder_config *config, const larder_redis_config *redis)
{
    if (config == NULL || redis == NULL)
        return REFUSE(NULL, LARDER_INVALID, "the config or the Redis config is NULL");
    if (config->companion != NULL)
        return REFUSE(NULL, LARDER_EXISTS, "the config already has a companion");
    struct host *host = calloc(1, sizeof *host);
    if (host == NULL)
        return fail_memory(NULL);
    larder_status status = read_config(redis, host);
    if (status != LARDER_OK) {
        host_free(host);
        return status;
    }
    host->companion =
        (larder_companion){run_companion, host, &host->settings, sizeof host->settings};
    config->companion = &host->companion;
    return LARDER_OK;
}

void larder_redis_unconfigure(larder_config *config)
{
    if (config == NULL || config->companion == NULL || config->companion->run != run_companion)
        return;
    host_free((struct host *)config->companion);
    config->companion = NULL;
}
