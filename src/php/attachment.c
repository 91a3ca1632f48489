#include "attachment.h"

#include <signal.h>

#include <larder/fetch.h>

#include "launch.h"
#include "restart.h"

#define MARKS_NAMESPACE "larder.php"
#define RETRY_AFTER_MS 1000
#define QUIET_MS 5000

struct attachment {
    char *name; /* the directory as it was given; empty for the one that is chosen */
    struct launch launch;
    larder *marks; /* NULL until it is open */
    bool has_started_primary;
    bool is_retired;
    int64_t retry_at_ms;
    char failure[512];
    struct space *spaces;
    struct attachment *next;
};

/* The clock that the cache runs on. */
int64_t monotonic_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return now.tv_sec * MS_PER_SECOND + now.tv_nsec / 1000000;
}

/* ---- Trouble -------------------------------------------------------------------------------- */

void log_trouble(const char *format, ...)
{
    if (monotonic_ms() < LARDER_G(quiet_until_ms))
        return;
    LARDER_G(quiet_until_ms) = monotonic_ms() + QUIET_MS;
    char line[1024] = "Larder: ";
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + strlen(line), sizeof line - strlen(line), format, arguments);
    va_end(arguments);
    php_log_err(line);
}

/* No primary can be started for an owner that has ended, as a daemon's first process does. */
void space_note_failure(struct space *space)
{
    struct attachment *attachment = space->attachment;
    pid_t owner = attachment->launch.config.owner_pid;
    if (attachment->is_retired || owner == 0 || kill(owner, 0) == 0 || errno != ESRCH)
        return;
    attachment->is_retired = true;
    LARDER_G(attachments_retired)++;
    LARDER_G(apcu_space) = NULL;
}

larder_status space_report_failure(struct space *space, larder_status status)
{
    if (status == LARDER_EXISTS || status == LARDER_CHANGED || status == LARDER_WRONG_TYPE)
        return status;
    if (status != LARDER_TOO_LARGE || PG(log_errors))
        log_trouble("%s", larder_errmsg(space->cache));
    space_note_failure(space);
    return status;
}

static struct space *fail_for_now(struct attachment *attachment, const larder *cause)
{
    strlcpy(attachment->failure, larder_errmsg(cause), sizeof attachment->failure);
    attachment->retry_at_ms = monotonic_ms() + RETRY_AFTER_MS;
    log_trouble("%s", attachment->failure);
    larder_fail(NULL, LARDER_NO_PRIMARY, "%s", attachment->failure);
    return NULL;
}

/* ---- Opening -------------------------------------------------------------------------------- */

static struct attachment *attachment_for(const char *name)
{
    struct attachment *attachment = LARDER_G(attachments);
    while (attachment != NULL && (attachment->is_retired || strcmp(attachment->name, name) != 0))
        attachment = attachment->next;
    if (attachment == NULL) {
        attachment = pecalloc(1, sizeof *attachment, true);
        attachment->name = pestrdup(name, true);
        attachment->next = LARDER_G(attachments);
        LARDER_G(attachments) = attachment;
    }
    return attachment;
}

static larder_status attach(struct attachment *attachment, const char *dir)
{
    larder *cache = NULL;
    larder_status status = launch_plan(dir, &attachment->launch);
    if (status == LARDER_OK)
        status = launch_open(&attachment->launch, &cache, &attachment->has_started_primary);
    if (status == LARDER_OK &&
        (status = larder_open_namespace(cache, MARKS_NAMESPACE, &attachment->marks)) != LARDER_OK)
        larder_fail(NULL, status, "%s", larder_errmsg(cache));
    larder_close(cache);
    if (status == LARDER_OK && attachment->has_started_primary)
        restart_note_primary(attachment->marks, &attachment->launch);
    return status;
}

/* One larder.dir in php.ini can be only one user's. The pools of the others still get a cache. */
static larder_status attach_or_fall_back(struct attachment *attachment, bool is_configured)
{
    const char *dir = or_null(attachment->name);
    larder_status status = attach(attachment, dir);
    if (status != LARDER_DENIED || dir == NULL || !is_configured || !launch_is_server())
        return status;
    log_trouble("%s; this pool gets a cache of its own", larder_errmsg(NULL));
    return attach(attachment, NULL);
}

static void close_fetcher(zval *fetcher)
{
    larder_fetcher_close(Z_PTR_P(fetcher));
}

static struct space *add_space(struct attachment *attachment, const char *ns, bool is_apcus)
{
    struct space space = {.marks = attachment->marks, .attachment = attachment};
    if (larder_open_namespace(attachment->marks, ns, &space.cache) != LARDER_OK ||
        (is_apcus && restart_begin_run(&space, &attachment->launch) != LARDER_OK)) {
        larder_close(space.cache);
        return fail_for_now(attachment, attachment->marks);
    }
    space.next = attachment->spaces;
    attachment->spaces = pemalloc(sizeof space, true);
    *attachment->spaces = space;
    zend_hash_init(&attachment->spaces->fetchers, 0, NULL, close_fetcher, true);
    return attachment->spaces;
}

struct space *space_open(const char *dir, const char *ns)
{
    const char *configured_dir = launch_configured_dir() != NULL ? launch_configured_dir() : "";
    const char *configured_ns = or_null(LARDER_G(ns)) != NULL ? LARDER_G(ns) : "default";
    dir = dir != NULL ? dir : configured_dir;
    ns = ns != NULL ? ns : configured_ns;
    struct attachment *attachment = attachment_for(dir);
    for (struct space *space = attachment->spaces; space != NULL; space = space->next) {
        if (strcmp(larder_namespace(space->cache), ns) == 0)
            return space;
    }

    if (monotonic_ms() < attachment->retry_at_ms) {
        larder_fail(NULL, LARDER_NO_PRIMARY, "%s", attachment->failure);
        return NULL;
    }
    bool is_configured = strcmp(dir, configured_dir) == 0;
    bool is_apcus = is_configured && strcmp(ns, configured_ns) == 0;
    if (attachment->marks == NULL && attach_or_fall_back(attachment, is_configured) != LARDER_OK)
        return fail_for_now(attachment, NULL);
    return add_space(attachment, ns, is_apcus);
}

void attachments_close(struct attachment **list)
{
    while (*list != NULL) {
        struct attachment *attachment = *list;
        *list = attachment->next;
        while (attachment->spaces != NULL) {
            struct space *space = attachment->spaces;
            attachment->spaces = space->next;
            zend_hash_destroy(&space->fetchers);
            larder_close(space->cache);
            pefree(space, true);
        }
        larder_close(attachment->marks);
        pefree(attachment->name, true);
        pefree(attachment, true);
    }
}
