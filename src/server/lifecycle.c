/* Starting a primary, and shutting it down. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/fork.h"
#include "cold/import.h"
#include "cold/leftovers.h"
#include "server/succession.h"
#include "wire/mailbox.h"

#define REASSURE_US 100000

static void close_cold(struct server *server)
{
    if (server->cold != NULL)
        cold_close(server->cold);
    free(server->cold);
    server->cold = NULL;
}

static void server_free(struct server *server, larder_status status, const struct error *error)
{
    close_cold(server);
    if (!server->memory.is_kept)
        memory_unlink(&server->memory);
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
    flights_free(&server->flights);
    store_free(&server->store);
    memory_close(&server->memory);
    fd_close(&server->spare_fd);
    fd_close(&server->epoll_fd);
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
    return server->input != NULL ? LARDER_OK : FAIL_MEMORY(error);
}

static void overtake_flights(void *flights, const struct name *name)
{
    flights_overtake(flights, name);
}

static larder_status start(struct server *server, const struct launch *launch,
                           const larder_config *config, struct error *error)
{
    if (!RESERVED_IS_ZERO(config))
        return FAIL_RESERVED(error, "larder_config");
    if ((unsigned)config->log_level > LARDER_LOG_INFO)
        return FAIL(error, LARDER_INVALID, "larder_config.log_level is %u, which means nothing",
                    (unsigned)config->log_level);
    TRY(companion_check(config->companion, error));
    struct plan plan;
    struct cold_plan cold_plan;
    TRY(poller_check(config->poll_us, error));
    TRY(plan_make(&plan, config, error));
    TRY(cold_plan_make(&cold_plan, &plan, config->disk, error));
    if (config->tmpfs[0] != '/' || strlen(config->tmpfs) >= sizeof server->home.control.tmpfs)
        return FAIL(error, LARDER_INVALID, "tmpfs must be an absolute path of at most %zu bytes",
                    sizeof server->home.control.tmpfs - 1);

    struct optional_files used = {
        .log = launch->log_to_file && config->log == NULL,
        .companion = config->companion != NULL,
    };
    TRY(home_enter(&server->home, launch->dir, config->group, launch->patience_ms, used, error));
    if (used.log) {
        server->log_fd = folder_open(&server->home.folder, LOG_NAME, O_RDWR | O_CREAT | O_APPEND);
        server->logger = (struct logger){logger_to_file, &server->log_fd, config->log_level};
    }
    TRY(open_loop(server, error));
    TRY(home_read_control(&server->home, &server->logger, error));
    TRY(succession_run(server, &plan, &cold_plan, config, error));
    server->store.drain.overtake = overtake_flights;
    server->store.drain.arg = &server->flights;
    if (server->cold != NULL) {
        struct epoll_event event = {.events = EPOLLIN, .data.ptr = server->cold};
        if (epoll_ctl(server->epoll_fd, EPOLL_CTL_ADD, server->cold->event_fd, &event) != 0)
            return FAIL_ERRNO(error, "cannot watch the disk tier's threads");
        logger_say(&server->logger, LARDER_LOG_INFO,
                   "the disk tier has %" PRIu64 " bytes, and its index and buffer take %" PRIu64
                   " more of shared memory",
                   cold_plan.limit, layout_disk_memory(&plan.shape));
    }
    logger_say(&server->logger, LARDER_LOG_INFO,
               "ready in %s: pid %d, %" PRIu64 " bytes of memory, values up to %" PRIu64 " bytes",
               server->home.path, getpid(), plan.memory, plan.shape.value_limit);
    return LARDER_OK;
}

larder_status server_open(const struct launch *launch, struct server **server, struct error *error)
{
    larder_config config = launch->config != NULL ? *launch->config : (larder_config){0};
    if (config.tmpfs == NULL)
        config.tmpfs = DEFAULT_TMPFS;
    if (launch->progress != NULL && config.progress != NULL)
        config.progress = launch->progress;
    struct server *fresh = fork_watch() ? malloc(sizeof *fresh) : NULL;
    if (fresh == NULL)
        return FAIL_MEMORY(error);
    *fresh = (struct server){
        .home = HOME_NONE,
        .memory = MEMORY_NONE,
        .logger = {config.log, config.log_arg, config.log_level},
        .companion.given = config.companion,
        .log_fd = -1,
        .epoll_fd = -1,
        .spare_fd = -1,
        .poller = poller_make(config.poll_us),
        .always_polls = config.poll_us != 0,
        .started_us = clock_timer_us(),
        .master = launch->master,
        .ends_process = !launch->on_thread,
    };
    flights_init(&fresh->flights);
    TAILQ_INIT(&fresh->connections);
    TAILQ_INIT(&fresh->parked);

    larder_status status = start(fresh, launch, &config, error);
    if (status == LARDER_OK)
        *server = fresh;
    else
        server_free(fresh, status, error);
    return status;
}

larder_status server_announce(struct server *server, ready_fn *ready, void *arg,
                              struct error *error)
{
    larder_status status =
        companion_start(&server->companion, server->home.path, &server->logger, ready, arg, error);
    if (status != LARDER_OK) {
        struct error ignored;
        server->ending = STOPPING;
        server_close(server, &ignored);
    }
    return status;
}

static void hang_up(struct server *server)
{
    struct connection *connection;
    struct connection *next;
    mailbox_attend(&server->store.region, false);
    home_stop_listening(&server->home);
    TAILQ_FOREACH_SAFE (connection, &server->connections, link, next) {
        if (!connection->stopper)
            connection_close(server, connection);
    }
}

static void reassure_now_and_then(void *arg)
{
    struct server *server = arg;
    int64_t now_us = clock_timer_us();
    if (now_us >= server->next_tick_us) {
        server->next_tick_us = now_us + REASSURE_US;
        replies_reassure(server);
    }
}

/* Workers go on reading the region until the next primary retires it. */
static larder_status save(struct server *server, struct error *error)
{
    struct home *home = &server->home;
    larder_status status = LARDER_OK;
    cold_import_buffer(server->cold, &server->store, &server->store.region);
    if (server->cold != NULL)
        status = cold_shut_down(server->cold, reassure_now_and_then, server, error);
    PROBE("stop.saved");

    struct error ignored;
    home->control.stopped_ms = (uint64_t)clock_timer_us() / 1000;
    TRY(control_write(home->control_fd, &home->control, status == LARDER_OK ? error : &ignored));
    if (server->cold != NULL && status == LARDER_OK && fsync(home->control_fd) != 0)
        return FAIL_ERRNO(error, "cannot sync the file \"" CONTROL_NAME "\"");
    return status;
}

static larder_status retire(struct home *home, struct error *error)
{
    home->control.region_id = 0;
    home->control.snapshot_id = 0;
    home->control.stopped_ms = (uint64_t)clock_timer_us() / 1000;
    return control_write(home->control_fd, &home->control, error);
}

static larder_status discard(struct server *server, struct error *error)
{
    if (server->cold != NULL)
        cold_remove_damaged(server->cold);
    close_cold(server);
    TRY(retire(&server->home, error));
    memory_unlink(&server->memory);
    TRY(cold_remove_own_files(&server->home.folder, error));
    home_clear(&server->home);
    return LARDER_OK;
}

/* Another primary may have the control page by now. */
static larder_status withdraw(struct server *server, struct error *error)
{
    struct home *home = &server->home;
    struct control found;
    close_cold(server);
    if (control_read(home->control_fd, &found, error) == LARDER_OK &&
        found.region_id == home->control.region_id)
        retire(home, error);
    return FAIL(error, LARDER_IO, "the directory %s was removed or replaced", home->path);
}

larder_status server_close(struct server *server, struct error *error)
{
    succession_bequeath(server);
    companion_dismiss(&server->companion);
    hang_up(server);
    while (!companion_await(&server->companion))
        reassure_now_and_then(server);
    drain_close(&server->store.region);
    larder_status status = server->ending == STOPPING     ? save(server, error)
                           : server->ending == DISCARDING ? discard(server, error)
                                                          : withdraw(server, error);
    STORE_RELAXED(server->store.region.header->alive_until, 0);
    server->memory.is_kept = false;
    PROBE("stop.recorded");

    if (status == LARDER_OK)
        logger_say(&server->logger, LARDER_LOG_INFO, "stopped");
    else
        logger_say(&server->logger, LARDER_LOG_ERROR, "stopped: %s", error->text);
    server_free(server, status, error);
    return status;
}
