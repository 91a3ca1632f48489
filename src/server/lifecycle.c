/* Starting a primary, and shutting it down. */
#include <bsd/string.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/random.h"
#include "server/server.h"

#define LOG_NAME "log"

static void server_free(struct server *server, larder_status status, const struct error *error)
{
    store_free(&server->store);
    memory_close(&server->memory);
    fd_close(&server->log_fd);
    home_leave(&server->home);

    /* Only now, so that whoever asked for the stop can start the next primary when it hears. */
    struct reply farewell = {.status = status, .value = server->ends_process};
    if (status != LARDER_OK)
        farewell.detail = bytes_of(error->text);
    struct connection *connection;
    struct connection *next;
    TAILQ_FOREACH_SAFE (connection, &server->connections, link, next) {
        replies_tell(server, connection, farewell);
        connection_close(server, connection);
    }
    sessions_free(&server->sessions);
    fd_close(&server->spare_fd);
    fd_close(&server->epoll_fd);
    msgpack_zone_free(server->zone);
    free(server->input);
    free(server);
}

static larder_status open_loop(struct server *server, struct error *error)
{
    server->epoll_fd = PRIVATE_FD(epoll_create1(EPOLL_CLOEXEC));
    if (server->epoll_fd >= 0)
        server->spare_fd = PRIVATE_FD(fcntl(server->epoll_fd, F_DUPFD_CLOEXEC, 0));
    if (server->spare_fd < 0)
        return FAIL_ERRNO(error, "cannot create the event loop");
    server->input = malloc(INPUT_SIZE);
    server->zone = msgpack_zone_new(MESSAGE_ZONE_SIZE);
    return server->input != NULL && server->zone != NULL ? LARDER_OK : FAIL_MEMORY(error);
}

static larder_status open_store(struct server *server, const struct plan *plan, const char *tmpfs,
                                struct error *error)
{
    struct home *home = &server->home;
    struct header header = layout_header(&plan->shape, random_id(),
                                         max_i64(clock_wall_ms(), 1) - clock_monotonic_ms());
    header.id = random_id();
    if (strlen(home->path) < sizeof header.directory)
        strlcpy(header.directory, home->path, sizeof header.directory);

    /* The old region is retired before the new one exists, so no crash leaves one unnamed. */
    if (home->control.region_id != 0)
        memory_remove(home->control.tmpfs, home->control.region_id);
    home->control = (struct control){.region_id = header.id};
    strlcpy(home->control.tmpfs, tmpfs, sizeof home->control.tmpfs);
    TRY(control_write(home->control_fd, &home->control, error));

    TRY(memory_create(&server->memory, &header, tmpfs, &server->logger, error));
    if (!store_init(&server->store, &server->memory.region, plan) ||
        !sessions_init(&server->sessions, &server->memory.region))
        return FAIL_MEMORY(error);
    return LARDER_OK;
}

static larder_status start(struct server *server, const struct launch *launch,
                           const larder_config *config, struct error *error)
{
    if (!RESERVED_IS_ZERO(config))
        return FAIL_RESERVED(error, "larder_config");
    struct plan plan;
    TRY(plan_make(&plan, config, error));
    const char *tmpfs = config->tmpfs != NULL ? config->tmpfs : DEFAULT_TMPFS;
    if (tmpfs[0] != '/' || strlen(tmpfs) >= sizeof server->home.control.tmpfs)
        return FAIL(error, LARDER_INVALID, "tmpfs must be an absolute path of at most %zu bytes",
                    sizeof server->home.control.tmpfs - 1);

    TRY(home_enter(&server->home, launch->dir, config->group, launch->patience_ms, error));
    if (launch->log_to_file && config->log == NULL) {
        server->log_fd = folder_open(&server->home.folder, LOG_NAME, O_WRONLY | O_CREAT | O_APPEND);
        server->logger = (struct logger){logger_to_file, &server->log_fd};
    }
    TRY(open_loop(server, error));
    TRY(home_read_control(&server->home, &server->logger, error));
    TRY(open_store(server, &plan, tmpfs, error));
    logger_say(&server->logger, LARDER_LOG_INFO,
               "ready in %s: pid %d, %" PRIu64 " bytes of memory, values up to %" PRIu64 " bytes",
               server->home.path, getpid(), plan.memory, plan.shape.value_limit);
    return LARDER_OK;
}

larder_status server_open(const struct launch *launch, struct server **server, struct error *error)
{
    static const larder_config defaults;
    const larder_config *config = launch->config != NULL ? launch->config : &defaults;
    struct server *fresh = fork_watch() ? malloc(sizeof *fresh) : NULL;
    if (fresh == NULL)
        return FAIL_MEMORY(error);
    *fresh = (struct server){
        .home = HOME_NONE,
        .memory = MEMORY_NONE,
        .logger = {config->log, config->log_arg},
        .log_fd = -1,
        .epoll_fd = -1,
        .spare_fd = -1,
        .poller = poller_make(config->poll_us),
        .started_us = clock_timer_us(),
        .master = launch->master,
        .ends_process = !launch->on_thread,
    };
    TAILQ_INIT(&fresh->connections);
    TAILQ_INIT(&fresh->parked);

    larder_status status = start(fresh, launch, config, error);
    if (status == LARDER_OK)
        *server = fresh;
    else
        server_free(fresh, status, error);
    return status;
}

static void hang_up(struct server *server)
{
    struct connection *connection;
    struct connection *next;
    home_stop_listening(&server->home);
    TAILQ_FOREACH_SAFE (connection, &server->connections, link, next) {
        if (!connection->stopper)
            connection_close(server, connection);
    }
}

larder_status server_close(struct server *server, struct error *error)
{
    struct home *home = &server->home;
    bool displaced = server->ending == DISPLACED;
    hang_up(server);

    STORE_RELAXED(server->store.region.header->alive_until, 0);
    if (server->ending != STOPPING)
        home->control.region_id = 0;
    home->control.stopped_ms = (uint64_t)clock_timer_us() / 1000;
    larder_status status = control_write(home->control_fd, &home->control, error);
    if (displaced)
        status = FAIL(error, LARDER_IO, "the directory %s was removed or replaced", home->path);

    if (status == LARDER_OK)
        logger_say(&server->logger, LARDER_LOG_INFO, "stopped");
    else
        logger_say(&server->logger, LARDER_LOG_ERROR, "stopped: %s", error->text);
    server_free(server, status, error);
    return status;
}
