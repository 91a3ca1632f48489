#include "server/server.h"
#include "wire/mapping.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/claim.h"
#include "base/fork.h"
#include "server/loop.h"
#include "server/shutdown.h"
#include "server/takeover/takeover.h"
#include "store/setup.h"

/* Each part knows only those that connect_parts() gives it. */
struct server {
    enum ending ending;
    struct contents contents;
    struct complaints complaints;
    struct owner owner;
    struct sessions sessions;
    struct flights flights;
    struct connections connections;
    struct serving serving;
    struct listener listener;
    struct maintenance maintenance;
    struct loop loop;
    struct companion companion;
    int log_fd;
    bool is_transient;
    bool ends_process;
};

/* ---- Making and freeing --------------------------------------------------------------------- */

static void connect_serving(struct server *server)
{
    struct serving *serving = &server->serving;
    *serving = (struct serving){
        .contents = &server->contents,
        .connections = &server->connections,
        .sessions = &server->sessions,
        .flights = &server->flights,
        .complaints = &server->complaints,
        .ending = &server->ending,
        .epoll_fd = -1,
        .replies = {&server->contents, &server->flights},
    };
    parking_init(&serving->parking, &server->flights);
    serving->handshake = (struct handshake){
        .contents = &server->contents,
        .connections = &server->connections,
        .sessions = &server->sessions,
        .complaints = &server->complaints,
        .owner = &server->owner,
        .ending = &server->ending,
    };
    serving->requests = (struct requests){
        .contents = &server->contents,
        .sessions = &server->sessions,
        .flights = &server->flights,
        .parking = &serving->parking,
        .replies = &serving->replies,
        .ending = &server->ending,
        .companion = server->companion.given,
        .statistics = {&server->contents, &server->connections, &server->flights, clock_timer_us()},
    };
}

static void connect_parts(struct server *server, const larder_config *config, pid_t master)
{
    server->complaints.logger = &server->contents.logger;
    flights_init(&server->flights);
    TAILQ_INIT(&server->connections.all);
    connect_serving(server);
    server->listener = (struct listener){
        .cache_dir = &server->contents.cache_dir,
        .connections = &server->connections,
        .handshake = &server->serving.handshake,
        .epoll_fd = -1,
        .spare_fd = -1,
    };
    server->maintenance = (struct maintenance){
        .contents = &server->contents,
        .serving = &server->serving,
        .listener = &server->listener,
        .complaints = &server->complaints,
        .owner = &server->owner,
        .ending = &server->ending,
        .master = master,
        .idle.limit_ms = config->idle_stop_ms != LARDER_NEVER ? config->idle_stop_ms : 0,
    };
    server->loop = (struct loop){
        .contents = &server->contents,
        .serving = &server->serving,
        .listener = &server->listener,
        .maintenance = &server->maintenance,
        .owner = &server->owner,
        .ending = &server->ending,
        .epoll_fd = -1,
        .poller = poller_make(config->poll_us),
        .always_polls = config->poll_us != 0,
    };
}

static void server_free(struct server *server, larder_status status, const struct error *error)
{
    shutdown_close_tier(&server->contents);
    if (!server->contents.memory.is_kept)
        memory_unlink(&server->contents.memory);
    fd_close(&server->log_fd);
    cache_dir_leave(&server->contents.cache_dir);

    /* Only now, so that whoever asked for the stop can start the next primary when it hears. */
    struct reply farewell = {.status = status, .value = server->ends_process};
    if (status != LARDER_OK)
        farewell.detail = bytes_of(error->text);
    struct connection *connection;
    struct connection *next;
    TAILQ_FOREACH_SAFE (connection, &server->connections.all, link, next) {
        replies_tell(&server->serving.replies, connection, farewell);
        serving_close(&server->serving, connection);
    }
    sessions_free(&server->sessions);
    flights_free(&server->flights);
    store_free(&server->contents.store);
    memory_close(&server->contents.memory);
    owner_close(&server->owner);
    fd_close(&server->listener.spare_fd);
    fd_close(&server->loop.epoll_fd);
    free(server->serving.input);
    free(server);
}

/* ---- Starting ------------------------------------------------------------------------------- */

static larder_status check_config(const larder_config *config, struct plan *plan,
                                  struct tier_plan *tier_plan, struct error *error)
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
    TRY(poller_check(config->poll_us, error));
    TRY(plan_make(plan, config, error));
    TRY(tier_plan_make(tier_plan, plan, config->disk, error));
    size_t room = sizeof(struct control){0}.tmpfs;
    if (config->tmpfs[0] != '/' || strlen(config->tmpfs) >= room)
        return FAIL(error, LARDER_INVALID, "tmpfs must be an absolute path of at most %zu bytes",
                    room - 1);
    return LARDER_OK;
}

static larder_status enter_directory(struct server *server, const struct launch *launch,
                                     const larder_config *config, struct error *error)
{
    struct optional_files used = {
        .log = launch->log_to_file && config->log == NULL,
        .companion = config->companion != NULL,
    };
    TRY(cache_dir_enter(&server->contents.cache_dir, launch->dir, config->group,
                        launch->patience_ms, used, error));
    if (used.log) {
        server->log_fd =
            folder_open(&server->contents.cache_dir.folder, LOG_NAME, O_RDWR | O_CREAT | O_APPEND);
        server->contents.logger =
            (struct logger){logger_to_file, &server->log_fd, config->log_level};
    }
    return LARDER_OK;
}

static void warn_of_unmet_settings(const struct server *server, const struct launch *launch,
                                   const larder_config *config, const struct plan *plan)
{
    uint64_t slots = plan->shape.bucket_count * BUCKET_SLOTS;
    if (config->max_entries > slots)
        logger_say(&server->contents.logger, LARDER_LOG_WARNING,
                   "max-entries is %" PRIu64
                   ", but with this much memory the index holds fewer than %" PRIu64,
                   config->max_entries, slots);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0 && config->max_workers >= files.rlim_cur)
        logger_say(&server->contents.logger, LARDER_LOG_WARNING,
                   "max-workers is %" PRIu64
                   ", but each takes a descriptor, and the limit on open files is %" PRIu64,
                   config->max_workers, (uint64_t)files.rlim_cur);
    if (launch->why_forked != NULL)
        logger_say(&server->contents.logger, LARDER_LOG_WARNING,
                   "%s; the primary is a fork of the process that started it", launch->why_forked);
    /* larder-primary itself is given none. */
    if (config->program != NULL)
        logger_say(&server->contents.logger, LARDER_LOG_WARNING,
                   "larder_config.program is not used: it is for a daemon or a child whose "
                   "configuration has no `log`, `ready` or `companion`");
    if (server->maintenance.idle.limit_ms != 0 && config->companion != NULL)
        logger_say(&server->contents.logger, LARDER_LOG_WARNING,
                   "idle-stop has no effect while the companion has a handle, as the one for Redis "
                   "always does");
}

static larder_status open_loop(struct server *server, struct error *error)
{
    int fd = PRIVATE_FD(epoll_create1(EPOLL_CLOEXEC));
    server->loop.epoll_fd = server->serving.epoll_fd = server->listener.epoll_fd = fd;
    if (fd >= 0)
        server->listener.spare_fd = PRIVATE_FD(fcntl(fd, F_DUPFD_CLOEXEC, 0));
    if (server->listener.spare_fd < 0)
        return FAIL_ERRNO(error, "cannot create the event loop");
    if (server->owner.fd >= 0 && !loop_watch(&server->loop, server->owner.fd, &server->owner))
        return FAIL_ERRNO(error, "cannot watch the owner");
    server->serving.input = malloc(INPUT_SIZE);
    return server->serving.input != NULL ? LARDER_OK : FAIL_MEMORY(error);
}

static void overtake_flights(void *flights, const struct name *name)
{
    flights_overtake(flights, name);
}

static larder_status start(struct server *server, const struct launch *launch,
                           const larder_config *config, struct error *error)
{
    struct contents *contents = &server->contents;
    struct plan plan;
    struct tier_plan tier_plan;
    TRY(check_config(config, &plan, &tier_plan, error));
    TRY(owner_open(&server->owner, config->owner_pid, error));
    server->owner.claim = config->dict_claim;
    TRY(enter_directory(server, launch, config, error));
    warn_of_unmet_settings(server, launch, config, &plan);
    TRY(open_loop(server, error));
    TRY(cache_dir_read_control(&contents->cache_dir, &contents->logger, error));
    struct takeover_terms terms = {config, &plan, &tier_plan, owner_identity(&server->owner)};
    TRY(takeover_run(contents, &server->sessions, &terms, error));
    contents->store.drain.overtake = overtake_flights;
    contents->store.drain.arg = &server->flights;
    if (contents->tier != NULL) {
        if (!loop_watch(&server->loop, tier_event_fd(contents->tier), contents->tier))
            return FAIL_ERRNO(error, "cannot watch the disk tier's threads");
        logger_say(&contents->logger, LARDER_LOG_INFO,
                   "the disk tier has %" PRIu64 " bytes, and its index and buffer take %" PRIu64
                   " more of shared memory",
                   tier_plan.limit, layout_disk_memory(&plan.shape));
    }
    logger_say(&contents->logger, LARDER_LOG_INFO,
               "ready in %s: pid %d, %" PRIu64 " bytes of memory, values up to %" PRIu64 " bytes",
               contents->cache_dir.path, getpid(), plan.memory, plan.shape.value_limit);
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
        .contents.cache_dir = CACHE_DIR_NONE,
        .contents.memory = MEMORY_NONE,
        .contents.logger = {config.log, config.log_arg, config.log_level},
        .owner = OWNER_NONE,
        .companion.given = config.companion,
        .log_fd = -1,
        .is_transient = config.flags & LARDER_CONFIG_TRANSIENT,
        .ends_process = !launch->on_thread,
    };
    connect_parts(fresh, &config, launch->master);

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
    larder_status status = companion_start(&server->companion, server->contents.cache_dir.path,
                                           &server->contents.logger, ready, arg, error);
    if (status != LARDER_OK)
        server_abandon(server);
    return status;
}

/* ---- Serving and ending --------------------------------------------------------------------- */

static larder_status end(struct server *server, struct error *error)
{
    ending_stop(&server->ending);
    if (server->is_transient && server->ending == STOPPING) {
        uint64_t claim = server->owner.claim;
        bool is_wanted = claim != 0 && claim_is_held(server->contents.cache_dir.folder.fd, claim);
        server->ending = is_wanted ? HANDING_OVER : DISCARDING;
    }
    larder_status status = shutdown_run(&server->serving, &server->companion, error);
    server_free(server, status, error);
    return status;
}

void server_abandon(struct server *server)
{
    struct error ignored;
    end(server, &ignored);
}

void server_guard(struct server *server, void (*guard)(void *arg), void *arg)
{
    server->loop.guard = guard;
    server->loop.guard_arg = arg;
}

void server_vanish(struct server *server)
{
    mapping_blank(&server->contents.store.region);
}

larder_status server_run(struct server *server, int stop_fd, struct error *error)
{
    if (!loop_watch(&server->loop, stop_fd, &server->ending)) {
        larder_status status = FAIL_ERRNO(error, "cannot watch for the signal to stop");
        server_abandon(server);
        return status;
    }
    loop_run(&server->loop);
    return end(server, error);
}
