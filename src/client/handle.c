/* Opening and closing handles, and what becomes of them at a fork. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/directory.h"
#include "client/client.h"
#include "launch/launch.h"
#include "store/limits.h"

#define DEFAULT_TIMEOUT_MS 5000
#define DEFAULT_ATTEMPTS 3

const char *larder_errmsg(const larder *cache)
{
    return cache != NULL ? cache->link->error.text : error_of_thread()->text;
}

larder_status larder_fail(larder *cache, larder_status status, const char *format, ...)
{
    /* An argument may be the sentence that is being replaced. */
    struct error fresh;
    va_list args;
    va_start(args, format);
    vsnprintf(fresh.text, sizeof fresh.text, format, args);
    va_end(args);
    *(cache != NULL ? &cache->link->error : error_of_thread()) = fresh;
    return status;
}

int64_t larder_now(const larder *cache)
{
    if (cache == NULL)
        return 0;
    const struct region *region = &cache->link->view.region;
    return region_now(region) + LOAD_RELAXED(region->header->wall_skew);
}

const char *larder_namespace(const larder *cache)
{
    return cache != NULL ? cache->ns_text : NULL;
}

size_t larder_max_value(const larder *cache)
{
    return cache != NULL ? cache->link->view.region.shape.value_limit : 0;
}

static void forget_descriptors(struct link *link)
{
    link->state = LINK_DOWN;
    link->fd = link->poll_fd = link->timer_fd = -1;
    link->poll_events = 0;
}

/* No system call and no allocation, since a read may be the child's first call. */
void link_adopt(struct link *link)
{
    forget_descriptors(link);
    link->view.epoch = fork_epoch;
    link->view.token = UINT64_MAX;
    link->view.ring = (struct own_ring){0};
    link->is_in_doubt = false;
    link->session = 0;
    link->connect_at_us = 0;
    link->sent = link->exposed = 0;
    link->has_posted = false;
    link->completions_owed = 0;
    link->later_failures.count = 0;
    buffer_clear(&link->pending);
    buffer_clear(&link->out);
    buffer_clear(&link->in);
    buffer_clear(&link->completions);
}

static void link_free(struct link *link)
{
    fd_close(&link->poll_fd);
    fd_close(&link->timer_fd);
    attach_hang_up(link);
    view_close(&link->view);
    lookup_close(&link->lookup);
    primary_thread_close(link->thread);
    struct buffer *buffers[] = {&link->joined, &link->scratch, &link->pending,
                                &link->out,    &link->in,      &link->completions};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        buffer_free(buffers[i]);
    config_free(&link->config);
    free(link->limiters);
    free(link);
}

static larder_status link_open(struct link *link, const char *dir, const larder_options *options,
                               struct error *error)
{
    if (!RESERVED_IS_ZERO(options))
        return FAIL_RESERVED(error, "larder_options");
    if (options->flags & ~(LARDER_OPEN_OPERATOR | LARDER_OPEN_WITHDRAW_ON_TIMEOUT))
        return FAIL(error, LARDER_INVALID, "larder_options.flags has unknown bits");
    if ((unsigned)options->start > LARDER_START_THREAD)
        return FAIL(error, LARDER_INVALID, "larder_options.start is %u, which means nothing",
                    (unsigned)options->start);
    if ((unsigned)options->writes > LARDER_WRITES_BUFFERED)
        return FAIL(error, LARDER_INVALID, "larder_options.writes is %u, which means nothing",
                    (unsigned)options->writes);
    TRY(poller_check(options->poll_us, error));
    TRY(limit_ttl("timeout", options->timeout_ms, error));
    int64_t timeout_ms = options->timeout_ms != 0 ? options->timeout_ms : DEFAULT_TIMEOUT_MS;
    link->timeout_us = min_i64(timeout_ms, LARDER_MAX_DURATION_MS) * 1000;
    link->attempts = options->attempts != 0 ? options->attempts : DEFAULT_ATTEMPTS;
    link->poller = poller_make(options->poll_us);
    link->poll_us = options->poll_us;
    link->start = options->start;
    link->flags = options->flags;
    link->writes = options->writes;
#ifdef LARDER_TESTING
    if (probe_buffers_writes)
        link->writes = LARDER_WRITES_BUFFERED;
#endif
    /* A change that landed after its timeout could undo a later one that was buffered. */
    if (link->writes == LARDER_WRITES_BUFFERED)
        link->flags |= LARDER_OPEN_WITHDRAW_ON_TIMEOUT;
    TRY(config_copy(&link->config, options->config, error));
    TRY(directory_resolve(dir, link->path, error));

    larder_status status = attach_wait(link, link->timeout_us, true);
    if (status != LARDER_OK) {
        *error = link->trouble;
        return status;
    }
    /* The directory, or a link to it, may have been made during the wait. */
    char given[PATH_MAX];
    memcpy(given, link->path, sizeof given);
    return directory_resolve(given, link->path, error);
}

static larder_status handle_new(struct link *link, const char *ns, larder **cache,
                                struct error *error)
{
    struct bytes name = bytes_of(ns != NULL ? ns : DEFAULT_NAMESPACE);
    TRY(limit_length("namespace", name, 1, LARDER_MAX_NAMESPACE_LEN, error));
    larder *fresh = calloc(1, sizeof *fresh);
    if (fresh == NULL)
        return FAIL_MEMORY(error);

    bytes_copy(fresh->ns_text, name);
    fresh->link = link;
    fresh->ns.data = fresh->ns_text;
    fresh->ns.len = strcmp(fresh->ns_text, DEFAULT_NAMESPACE) == 0 ? 0 : name.len;
    handle_reseed(fresh);
    LIST_INSERT_HEAD(&link->handles, fresh, sibling);
    *cache = fresh;
    return LARDER_OK;
}

larder_status larder_open(const char *dir, const larder_options *options, larder **cache)
{
    static const larder_options defaults;
    struct error *error = error_of_thread();
    if (cache == NULL)
        return FAIL(error, LARDER_INVALID, "the place for the handle is NULL");
    *cache = NULL;
    if (options == NULL)
        options = &defaults;

    struct link *link = fork_watch() ? calloc(1, sizeof *link) : NULL;
    if (link == NULL)
        return FAIL_MEMORY(error);
    link_adopt(link);
    for (int i = 0; i < PASSED_COUNT; i++)
        link->passed[i] = -1;

    larder *fresh = NULL;
    larder_status status = handle_new(link, options->ns, &fresh, error);
    if (status == LARDER_OK)
        status = link_open(link, dir, options, error);
    if (status == LARDER_OK) {
        *cache = fresh;
    } else {
        free(fresh);
        link_free(link);
    }
    return status;
}

larder_status larder_open_namespace(larder *cache, const char *ns, larder **other)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    if (other == NULL)
        return FAIL_NULL(cache->link, "the place for the handle");
    *other = NULL;
    return handle_new(cache->link, ns, other, &cache->link->error);
}

larder_status larder_open_again(const larder *cache, larder **other)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    const struct link *link = cache->link;
    larder_options options = {
        .ns = cache->ns_text,
        .timeout_ms = link->timeout_us / 1000,
        .attempts = link->attempts,
        .poll_us = link->poll_us,
        .flags = link->flags,
        .writes = link->writes,
    };
    return larder_open(link->path, &options, other);
}

void larder_close(larder *cache)
{
    if (cache == NULL)
        return;
    struct link *link = link_of(cache);
    exchange_wait_all(link);
    LIST_REMOVE(cache, sibling);
    free(cache);
    if (LIST_EMPTY(&link->handles))
        link_free(link);
}
