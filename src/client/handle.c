/* Opening and closing handles, and what a handle says about itself. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/directory.h"
#include "client/exchange.h"
#include "client/follow.h"
#include "client/shared.h"
#include "store/limits.h"

const char *larder_errmsg(const larder *cache)
{
    return handle_error(cache)->text;
}

larder_status larder_fail(larder *cache, larder_status status, const char *format, ...)
{
    /* An argument may be the sentence that is being replaced. */
    struct error fresh;
    va_list args;
    va_start(args, format);
    vsnprintf(fresh.text, sizeof fresh.text, format, args);
    va_end(args);
    *handle_error(cache) = fresh;
    return status;
}

/* NULL if there is none. */
static const struct view *view_of(const larder *cache)
{
    int64_t now;
    larder *own = cache != NULL ? handle_of_thread(cache) : NULL;
    if (own == NULL)
        return NULL;
    if (cache->shared != NULL || own->link->view.attachment == NULL)
        follow_enter(own->link, &now);
    return &own->link->view;
}

int64_t larder_now(const larder *cache)
{
    const struct view *view = view_of(cache);
    return view != NULL ? region_now(&view->region) + LOAD_RELAXED(view->region.header->wall_skew)
                        : 0;
}

size_t larder_max_value(const larder *cache)
{
    const struct view *view = view_of(cache);
    return view != NULL && view->attachment != NULL ? view->region.shape.value_limit : 0;
}

const char *larder_namespace(const larder *cache)
{
    return cache != NULL ? cache->ns_text : NULL;
}

const char *larder_directory(const larder *cache)
{
    return cache != NULL ? handle_settings(cache)->path : NULL;
}

int larder_is_shared(const larder *cache)
{
    return cache != NULL && cache->shared != NULL;
}

/* ---- Opening and closing -------------------------------------------------------------------- */

static larder_status name_namespace(const char **ns, struct error *error)
{
    if (*ns == NULL)
        *ns = DEFAULT_NAMESPACE;
    return limit_length("namespace", bytes_of(*ns), 1, LARDER_MAX_NAMESPACE_LEN, error);
}

static larder_status attach(larder *cache, struct error *error)
{
    ON_BORROWED_LINK(cache, FOR_ANYTHING, attach(cache, error));
    struct settings *settings = cache->link->settings;
    larder_status status = link_await(cache->link, settings->timeout_us, AS_WRITER);
    if ((settings->options.flags & LARDER_OPEN_LAZY) &&
        (status == LARDER_NO_PRIMARY || status == LARDER_TIMEOUT))
        return LARDER_OK;
    if (status != LARDER_OK) {
        *error = cache->link->connection.trouble;
        return status;
    }
    /* The directory, or a link to it, may have been made during the wait. */
    char given[PATH_MAX];
    memcpy(given, settings->path, sizeof given);
    return directory_resolve(given, settings->path, error);
}

static larder *open_unshared(struct settings *settings, const char *ns)
{
    struct link *link = link_new(settings);
    larder *cache = link != NULL ? handle_new(link, ns) : NULL;
    if (link != NULL && cache == NULL)
        link_free(link);
    return cache;
}

/* Takes over `settings`. */
static larder_status open_with(struct settings *settings, const char *ns, larder **cache)
{
    larder *fresh = settings->options.flags & LARDER_OPEN_SHARED ? shared_open(settings, ns)
                                                                 : open_unshared(settings, ns);
    struct error error;
    error_format(&error, "out of memory");
    larder_status status = fresh != NULL ? attach(fresh, &error) : LARDER_NO_MEMORY;
    if (status == LARDER_OK) {
        *cache = fresh;
        return LARDER_OK;
    }
    if (fresh == NULL)
        settings_free(settings);
    larder_close(fresh);
    *error_of_thread() = error;
    return status;
}

static larder_status clear_place(larder **cache, struct error *error)
{
    if (cache == NULL)
        return FAIL(error, LARDER_INVALID, "the place for the handle is NULL");
    *cache = NULL;
    return LARDER_OK;
}

larder_status larder_open(const char *dir, const larder_options *options, larder **cache)
{
    static const larder_options defaults;
    struct error *error = error_of_thread();
    struct settings *settings;
    const char *ns = options != NULL ? options->ns : NULL;
    TRY(clear_place(cache, error));
    TRY(name_namespace(&ns, error));
    if (!fork_watch())
        return FAIL_MEMORY(error);
    TRY(settings_new(dir, options != NULL ? options : &defaults, &settings, error));
    return open_with(settings, ns, cache);
}

larder_status larder_open_namespace(larder *cache, const char *ns, larder **other)
{
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    struct error *error = handle_error(cache);
    TRY(clear_place(other, error));
    TRY(name_namespace(&ns, error));
    *other = cache->shared != NULL ? shared_open_namespace(cache, ns) : handle_new(cache->link, ns);
    return *other != NULL ? LARDER_OK : FAIL_MEMORY(error);
}

larder_status larder_open_again(const larder *cache, larder **other)
{
    struct settings *settings;
    if (cache == NULL)
        return FAIL_NO_HANDLE();
    TRY(clear_place(other, error_of_thread()));
    TRY(settings_copy(handle_settings(cache), &settings, error_of_thread()));
    return open_with(settings, cache->ns_text, other);
}

void larder_close(larder *cache)
{
    if (cache == NULL)
        return;
    if (cache->shared != NULL) {
        shared_close(cache);
        return;
    }
    struct link *link = link_of(cache);
    struct settings *settings = link->settings;
    exchange_wait_all(link);
    handle_free(cache);
    if (LIST_EMPTY(&link->handles)) {
        link_free(link);
        settings_free(settings);
    }
}
