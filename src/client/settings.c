#include "client/settings.h"

#include <pwd.h>
#include <stdlib.h>

#include "base/directory.h"
#include "base/logger.h"
#include "base/probe.h"
#include "launch/launch.h"
#include "store/limits.h"
#include "wire/poller.h"

#define DEFAULT_TIMEOUT_MS 5000
#define DEFAULT_ATTEMPTS 3
#define KNOWN_FLAGS                                                                \
    (LARDER_OPEN_OPERATOR | LARDER_OPEN_WITHDRAW_ON_TIMEOUT | LARDER_OPEN_SHARED | \
     LARDER_OPEN_LAZY | LARDER_OPEN_CHECK_OWNER)

static larder_status check(const larder_options *options, struct error *error)
{
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(error, "larder_options");
    if (options->flags & ~KNOWN_FLAGS)
        return FAIL(error, LARDER_INVALID, "larder_options.flags has unknown bits");
    if ((unsigned)options->start > LARDER_START_THREAD)
        return FAIL(error, LARDER_INVALID, "larder_options.start is %u, which means nothing",
                    (unsigned)options->start);
    if ((unsigned)options->writes > LARDER_WRITES_BUFFERED)
        return FAIL(error, LARDER_INVALID, "larder_options.writes is %u, which means nothing",
                    (unsigned)options->writes);
    TRY(poller_check(options->poll_us, error));
    return limit_ttl("timeout", options->timeout_ms, error);
}

static larder_status find_user(const char *name, uid_t *user, struct error *error)
{
    char *end;
    unsigned long long number = strtoull(name, &end, 10);
    *user = (uid_t)number;
    if (name[0] >= '0' && name[0] <= '9' && *end == '\0' && number < UINT32_MAX)
        return LARDER_OK;

    char text[16 * KIB];
    struct passwd entry;
    struct passwd *found;
    if (getpwnam_r(name, &entry, text, sizeof text, &found) != 0 || found == NULL)
        return FAIL(error, LARDER_INVALID, "there is no user \"%s\" to trust",
                    excerpt_of(bytes_of(name)).text);
    *user = entry.pw_uid;
    return LARDER_OK;
}

static larder_status fill(struct settings *settings, const char *dir, const larder_options *given,
                          struct error *error)
{
    TRY(check(given, error));
    larder_options *options = &settings->options;
    *options = *given;
    options->ns = options->trusted_user = options->application = NULL;
    options->config = &settings->config;
    options->timeout_ms = min_i64(given->timeout_ms != 0 ? given->timeout_ms : DEFAULT_TIMEOUT_MS,
                                  LARDER_MAX_DURATION_MS);
    options->attempts = given->attempts != 0 ? given->attempts : DEFAULT_ATTEMPTS;
    settings->timeout_us = options->timeout_ms * 1000;
#ifdef LARDER_TESTING
    if (probe_buffers_writes)
        options->writes = LARDER_WRITES_BUFFERED;
#endif
    /* A change that landed after its timeout could undo a later one that went another way. */
    if (options->writes == LARDER_WRITES_BUFFERED || (options->flags & LARDER_OPEN_SHARED))
        options->flags |= LARDER_OPEN_WITHDRAW_ON_TIMEOUT;
    if (given->trusted_user != NULL) {
        options->flags |= LARDER_OPEN_CHECK_OWNER;
        TRY(find_user(given->trusted_user, &settings->trusted_user, error));
    }
    TRY(config_copy(&settings->config, given->config, error));
    const larder_config *config = &settings->config;
    if (given->start == LARDER_START_NONE)
        logger_say(&(struct logger){config->log, config->log_arg, config->log_level},
                   LARDER_LOG_WARNING,
                   "larder_options.config has no effect, since `start` says to start no primary");
    TRY(directory_choose(dir, given->application, settings->given_path, error));
    return directory_resolve(settings->given_path, settings->path, error);
}

larder_status settings_new(const char *dir, const larder_options *options,
                           struct settings **settings, struct error *error)
{
    if ((*settings = calloc(1, sizeof **settings)) == NULL)
        return FAIL_MEMORY(error);
    larder_status status = fill(*settings, dir, options, error);
    if (status != LARDER_OK) {
        settings_free(*settings);
        *settings = NULL;
    }
    return status;
}

larder_status settings_copy(const struct settings *from, struct settings **settings,
                            struct error *error)
{
    larder_options options = from->options;
    options.flags &= ~LARDER_OPEN_SHARED;
    options.wait = NULL;
    if (options.start == LARDER_START_NONE)
        options.config = NULL;
    TRY(settings_new(from->path, &options, settings, error));
    (*settings)->trusted_user = from->trusted_user;
    (*settings)->vouched_user = from->vouched_user;
    memcpy((*settings)->given_path, from->given_path, PATH_MAX);
    return LARDER_OK;
}

void settings_free(struct settings *settings)
{
    if (settings == NULL)
        return;
    attachment_release(settings->latest);
    config_free(&settings->config);
    free(settings);
}
