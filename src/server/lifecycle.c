/* Starting a primary, and shutting it down. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/fork.h"
#include "disk/import.h"
#include "disk/stale_files.h"
#include "server/takeover/takeover.h"
#include "wire/mailbox.h"

#define REASSURE_US 100000

static void close_tier(struct server *server)
{
    if (server->tier != NULL)
        tier_close(server->tier);
    free(server->tier);
    server->tier = NULL;
}

static void server_free(struct server *server, larder_status status, const struct error *error)
{
    close_tier(server);
    if (!server->memory.is_kept)
        memory_unlink(&server->memory);
    fd_close(&server->log_fd);
    cache_dir_leave(&server->cache_dir);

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
    owner_close(&server->owner);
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
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = &server->owner};
    if (server->owner.fd >= 0 &&
        epoll_ctl(server->epoll_fd, EPOLL_CTL_ADD, server->owner.fd, &event) != 0)
        return FAIL_ERRNO(error, "cannot watch the owner");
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
    if (config->flags & ~(LARDER_CONFIG_TRANSIENT | LARDER_CONFIG_AS_DIRECTORY_USER))
        return FAIL(error, LARDER_INVALID, "larder_config.flags is %#x, which has an unknown flag",
                    config->flags);
    if (config->idle_stop_ms < 0)
        return FAIL(error, LARDER_INVALID, "idle-stop is %" PRId64 " ms; it must not be negative",
                    config->idle_stop_ms);
    TRY(companion_check(config->companion, error));
    struct plan plan;
    struct tier_plan tier_plan;
    TRY(poller_check(config->poll_us, error));
    TRY(plan_make(&plan, config, error));
    TRY(tier_plan_make(&tier_plan, &plan, config->disk, error));
    if (config->tmpfs[0] != '/' || strlen(config->tmpfs) >= sizeof server->cache_dir.control.tmpfs)
        return FAIL(error, LARDER_INVALID, "tmpfs must be an absolute path of at most %zu bytes",
                    sizeof server->cache_dir.control.tmpfs - 1);

    TRY(owner_open(&server->owner, config->owner_pid, error));

    struct optional_files used = {
        .log = launch->log_to_file && config->log == NULL,
        .companion = config->companion != NULL,
    };
    TRY(cache_dir_enter(&server->cache_dir, launch->dir, config->group, launch->patience_ms, used,
                        error));
    if (used.log) {
        server->log_fd =
            folder_open(&server->cache_dir.folder, LOG_NAME, O_RDWR | O_CREAT | O_APPEND);
        server->logger = (struct logger){logger_to_file, &server->log_fd, config->log_level};
    }
    if (launch->why_forked != NULL)
        logger_say(&server->logger, LARDER_LOG_WARNING,
                   "%s; the primary is a fork of the process that started it", launch->why_forked);
    /* larder-primary itself is given none. */
    if (config->program != NULL)
        logger_say(&server->logger, LARDER_LOG_WARNING,
                   "larder_config.program is not used: it is for a daemon or a child whose "
                   "configuration has no `log`, `ready` or `companion`");
    if (server->idle_stop_ms != 0 && config->companion != NULL)
        logger_say(&server->logger, LARDER_LOG_WARNING,
                   "idle-stop has no effect while the companion has a handle, as the one for Redis "
                   "always does");
    TRY(open_loop(server, error));
    TRY(cache_dir_read_control(&server->cache_dir, &server->logger, error));
    TRY(takeover_run(server, &plan, &tier_plan, config, error));
    server->store.drain.overtake = overtake_flights;
    server->store.drain.arg = &server->flights;
    if (server->tier != NULL) {
        struct epoll_event event = {.events = EPOLLIN, .data.ptr = server->tier};
        if (epoll_ctl(server->epoll_fd, EPOLL_CTL_ADD, server->tier->event_fd, &event) != 0)
            return FAIL_ERRNO(error, "cannot watch the disk tier's threads");
        logger_say(&server->logger, LARDER_LOG_INFO,
                   "the disk tier has %" PRIu64 " bytes, and its index and buffer take %" PRIu64
                   " more of shared memory",
                   tier_plan.limit, layout_disk_memory(&plan.shape));
    }
    logger_say(&server->logger, LARDER_LOG_INFO,
               "ready in %s: pid %d, %" PRIu64 " bytes of memory, values up to %" PRIu64 " bytes",
               server->cache_dir.path, getpid(), plan.memory, plan.shape.value_limit);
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
        .cache_dir = HOME_NONE,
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
        .owner = OWNER_NONE,
        .idle_stop_ms = config.idle_stop_ms != LARDER_NEVER ? config.idle_stop_ms : 0,
        .is_transient = config.flags & LARDER_CONFIG_TRANSIENT,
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
    larder_status status = companion_start(&server->companion, server->cache_dir.path,
                                           &server->logger, ready, arg, error);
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
    cache_dir_stop_listening(&server->cache_dir);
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
    struct cache_dir *cache_dir = &server->cache_dir;
    larder_status status = LARDER_OK;
    tier_import_buffer(server->tier, &server->store, &server->store.region);
    if (server->tier != NULL)
        status = tier_shut_down(server->tier, reassure_now_and_then, server, error);
    PROBE("stop.saved");

    struct error ignored;
    cache_dir->control.stopped_ms = (uint64_t)clock_timer_us() / 1000;
    TRY(control_write(cache_dir->control_fd, &cache_dir->control,
                      status == LARDER_OK ? error : &ignored));
    if (server->tier != NULL && status == LARDER_OK && fsync(cache_dir->control_fd) != 0)
        return FAIL_ERRNO(error, "cannot sync the file \"" CONTROL_NAME "\"");
    return status;
}

static larder_status retire(struct cache_dir *cache_dir, struct error *error)
{
    cache_dir->control.region_id = 0;
    cache_dir->control.snapshot_id = 0;
    cache_dir->control.stopped_ms = (uint64_t)clock_timer_us() / 1000;
    return control_write(cache_dir->control_fd, &cache_dir->control, error);
}

static larder_status discard(struct server *server, struct error *error)
{
    if (server->tier != NULL)
        tier_remove_damaged(server->tier);
    close_tier(server);
    TRY(retire(&server->cache_dir, error));
    memory_unlink(&server->memory);
    TRY(tier_remove_own_files(&server->cache_dir.folder, error));
    cache_dir_clear(&server->cache_dir);
    return LARDER_OK;
}

/* Another primary may have the control page by now. */
static larder_status withdraw(struct server *server, struct error *error)
{
    struct cache_dir *cache_dir = &server->cache_dir;
    struct control found;
    close_tier(server);
    if (control_read(cache_dir->control_fd, &found, error) == LARDER_OK &&
        found.region_id == cache_dir->control.region_id)
        retire(cache_dir, error);
    return FAIL(error, LARDER_IO, "the directory %s was removed or replaced", cache_dir->path);
}

larder_status server_close(struct server *server, struct error *error)
{
    if (server->is_transient && server->ending == STOPPING)
        server->ending = DISCARDING;
    takeover_bequeath(server);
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
