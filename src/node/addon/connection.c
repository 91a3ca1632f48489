#include "connection.h"

#include <poll.h>
#include <stdlib.h>

#include <larder/primary.h>

#include "functions.h"
#include "watcher.h"

#define LONGEST_BLOCK_MS 100

struct attachment {
    larder *cache;
    size_t users;
    struct request_list orphans; /* of threads that were terminated while they waited */
    char identity[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static LIST_HEAD(, connection) connections = LIST_HEAD_INITIALIZER(connections);

/* ---- Attachments, under the lock ------------------------------------------------------------ */

/* Two copies of the package on one thread would collect each other's completions. */
static bool is_used_by_this_thread(const struct attachment *attachment)
{
    struct connection *connection;
    LIST_FOREACH (connection, &connections, others) {
        if (connection->attachment == attachment &&
            pthread_equal(connection->thread, pthread_self()))
            return true;
    }
    return false;
}

static struct attachment *find_attachment(const char *identity)
{
    struct connection *connection;
    LIST_FOREACH (connection, &connections, others) {
        if (strcmp(connection->attachment->identity, identity) == 0 &&
            !is_used_by_this_thread(connection->attachment))
            return connection->attachment;
    }
    return NULL;
}

static larder_status attach(struct connection *connection, struct bytes identity, const char *dir,
                            const larder_options *options)
{
    struct attachment *attachment = find_attachment(identity.data);
    if (attachment == NULL) {
        attachment = calloc(1, sizeof *attachment + identity.len + 1);
        if (attachment == NULL)
            return larder_fail(NULL, LARDER_NO_MEMORY, "out of memory");
        TAILQ_INIT(&attachment->orphans);
        memcpy(attachment->identity, identity.data, identity.len);
        larder_status status = larder_open(dir, options, &attachment->cache);
        if (status != LARDER_OK) {
            free(attachment);
            return status;
        }
    }
    attachment->users++;
    connection->attachment = attachment;
    LIST_INSERT_HEAD(&connections, connection, others);
    return LARDER_OK;
}

static void detach(struct connection *connection, struct request_list *orphans)
{
    struct attachment *attachment = connection->attachment;
    LIST_REMOVE(connection, others);
    TAILQ_CONCAT(&attachment->orphans, orphans, others);
    if (--attachment->users > 0)
        return;
    larder_close(attachment->cache);
    request_list_free(&attachment->orphans);
    free(attachment);
}

/* ---- Connections ---------------------------------------------------------------------------- */

static void finish_closing(void *arg)
{
    struct connection *connection = arg;
    napi_remove_async_cleanup_hook(connection->cleanup);
    free(connection);
}

static void close_connection(struct connection *connection)
{
    struct addon *addon = connection->addon;
    if (connection->watcher != NULL)
        watcher_close(connection->watcher, finish_closing, connection);
    struct request_list orphans = TAILQ_HEAD_INITIALIZER(orphans);
    requests_end(&connection->requests, connection->attachment->cache, &orphans);
    for (size_t i = 0; i < addon->handle_count; i++) {
        if (addon->handles[i].connection == connection) {
            larder_close(addon->handles[i].cache);
            addon->handles[i] = (struct handle){0};
        }
    }
    pthread_mutex_lock(&lock);
    detach(connection, &orphans);
    pthread_mutex_unlock(&lock);
    connection->attachment = NULL;
    if (connection->watcher == NULL)
        finish_closing(connection);
}

static void on_thread_exit(napi_async_cleanup_hook_handle cleanup, void *arg)
{
    (void)cleanup;
    struct connection *connection = arg;
    if (connection->attachment != NULL)
        close_connection(connection);
}

/* The handle's index, or the status negated, with its sentence in larder_errmsg(NULL). */
static double add_handle(struct addon *addon, struct connection *connection, const char *ns)
{
    struct handle *handles = reallocarray(addon->handles, addon->handle_count + 1, sizeof *handles);
    if (handles == NULL)
        return -(double)larder_fail(NULL, LARDER_NO_MEMORY, "out of memory");
    addon->handles = handles;
    struct handle *handle = &handles[addon->handle_count];
    larder *root = connection->attachment->cache;
    larder_status status = larder_open_namespace(root, ns, &handle->cache);
    if (status != LARDER_OK)
        return -(double)larder_fail(NULL, status, "%s", larder_errmsg(root));
    handle->connection = connection;
    return (double)addon->handle_count++;
}

/* The settings are names and values in turn. */
static larder_status read_config(struct tags settings, larder_config *config)
{
    larder_status status = LARDER_OK;
    for (size_t i = 0; i + 1 < settings.count && status == LARDER_OK; i += 2)
        status = larder_config_set(config, settings.items[i], settings.items[i + 1]);
    return status;
}

static napi_value open_connection(struct call *call)
{
    struct bytes identity = argument_bytes(call, 0);
    const char *dir = argument_bytes(call, 1).data;
    struct tags settings = argument_tags(call, 4);
    larder_config config = {0};
    larder_options options = {
        .config = &config,
        .start = LARDER_START_DAEMON,
        .application = argument_bytes(call, 2).data,
        .timeout_ms = argument_integer(call, 3),
        .writes = (larder_writes)argument_integer(call, 5),
        .flags = LARDER_OPEN_SHARED | LARDER_OPEN_CHECK_OWNER |
                 (argument_integer(call, 6) ? LARDER_OPEN_LAZY : 0),
        .trusted_user = argument_bytes(call, 7).data,
    };
    struct connection *connection = calloc(1, sizeof *connection);
    larder_status status = connection == NULL || identity.data == NULL || call->is_out_of_memory
                               ? larder_fail(NULL, LARDER_NO_MEMORY, "out of memory")
                               : read_config(settings, &config);
    if (status == LARDER_OK && connection != NULL && identity.data != NULL) {
        connection->thread = pthread_self();
        connection->addon = call->addon;
        requests_init(&connection->requests);
        pthread_mutex_lock(&lock);
        status = attach(connection, identity, dir, &options);
        pthread_mutex_unlock(&lock);
    }
    if (status != LARDER_OK || connection == NULL) {
        free(connection);
        return make_number(call->env, -(double)status);
    }
    napi_add_async_cleanup_hook(call->env, on_thread_exit, connection, &connection->cleanup);
    double index = add_handle(call->addon, connection, NULL);
    if (index < 0)
        close_connection(connection);
    return make_number(call->env, index);
}

static napi_value open_namespace(struct call *call)
{
    const char *ns = argument_bytes(call, 1).data;
    if (call_cache(call) == NULL)
        return make_number(call->env,
                           -(double)larder_fail(NULL, LARDER_INVALID, "the cache is closed"));
    return make_number(call->env, add_handle(call->addon, call->handle.connection, ns));
}

static napi_value close_handles(struct call *call)
{
    if (call->handle.connection != NULL)
        close_connection(call->handle.connection);
    return NULL;
}

/* ---- Waiting for completions ---------------------------------------------------------------- */

static napi_value watch(struct call *call)
{
    struct connection *connection = call->handle.connection;
    int fd;
    if (connection == NULL)
        return NULL;
    if (connection->watcher == NULL && larder_poll_fd(call->handle.cache, &fd) == LARDER_OK)
        connection->watcher = watcher_open(call->env, fd, call->arguments[2]);
    if (connection->watcher != NULL)
        watcher_set_active(connection->watcher, argument_integer(call, 1) != 0);
    return make_number(call->env, connection->watcher != NULL);
}

static napi_value block(struct call *call)
{
    struct pollfd readable = {.events = POLLIN};
    if (larder_poll_fd(call->handle.cache, &readable.fd) == LARDER_OK)
        poll(&readable, 1, LONGEST_BLOCK_MS);
    else
        poll(NULL, 0, 1);
    return NULL;
}

/* ---- About a handle ------------------------------------------------------------------------- */

static napi_value errmsg(struct call *call)
{
    return make_string(call->env, larder_errmsg(call->handle.cache));
}

static napi_value describe_status(struct call *call)
{
    return make_string(call->env, larder_strerror((larder_status)argument_integer(call, 0)));
}

static napi_value directory(struct call *call)
{
    const char *dir = larder_directory(call->handle.cache);
    return dir != NULL ? make_string(call->env, dir) : NULL;
}

static napi_value max_value(struct call *call)
{
    return make_number(call->env, (double)larder_max_value(call->handle.cache));
}

const struct function connection_functions[] = {
    {"open", open_connection},
    {"openNamespace", open_namespace},
    {"close", close_handles},
    {"watch", watch},
    {"block", block},
    {"errmsg", errmsg},
    {"strerror", describe_status},
    {"directory", directory},
    {"maxValue", max_value},
    {0},
};
