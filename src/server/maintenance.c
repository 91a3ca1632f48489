#include "server/maintenance.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/stat.h>
#include <unistd.h>

#define TIDY_US 1000000
#define REAP_US 10000000

/* How often times are renewed: of the files that the primary cannot do without, and of all. */
#define TOUCH_TICKS (1000000 / TICK_US)
#define TOUCH_ALL_TICKS (60 * TOUCH_TICKS)

/* The coarse clock trails the wall clock by up to a kernel tick. More than this is a step. */
#define SKEW_TOLERANCE_MS 50

void maintenance_set_accepting(struct server *server, bool accepting)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = &server->cache_dir.listener};
    if (accepting != server->accepting &&
        epoll_ctl(server->epoll_fd, accepting ? EPOLL_CTL_ADD : EPOLL_CTL_DEL,
                  server->cache_dir.listener, &event) == 0)
        server->accepting = accepting;
}

static void publish_time(struct server *server)
{
    struct header *header = server->store.region.header;
    int64_t now = region_now(&server->store.region);
    int64_t skew = clock_wall_ms() - now;
    /* Being descheduled between the two clocks would look like a step. */
    if (llabs(skew - LOAD_RELAXED(header->wall_skew)) > SKEW_TOLERANCE_MS &&
        region_now(&server->store.region) == now)
        STORE_RELAXED(header->wall_skew, skew);
    STORE_RELAXED(header->alive_until, now + LEASE_MS);
}

void maintenance_mend_control(struct server *server)
{
    struct cache_dir *cache_dir = &server->cache_dir;
    struct error error;
    /* Without the lock file, the page may be a successor's. */
    if (server->ending != RUNNING || !cache_dir_control_differs(cache_dir) ||
        !cache_dir_is_intact(cache_dir))
        return;
    bool was_unsure = cache_dir->control_is_unsure;
    if (cache_dir_mend_control(cache_dir, &error) != LARDER_OK) {
        logger_say(&server->logger, LARDER_LOG_ERROR,
                   "the control page is damaged, so the primary is stopping: %s", error.text);
        server->ending = STOPPING;
    } else if (!was_unsure && !cache_dir->control_is_unsure) {
        server_complain(server,
                        "the file \"" CONTROL_NAME "\" was damaged, and has been rewritten");
    }
}

static void keep_fresh(struct server *server)
{
    uint64_t ticks = ++server->cache_dir.ticks;
    if (ticks % TOUCH_TICKS != 0)
        return;
    cache_dir_keep_fresh(&server->cache_dir, ticks % TOUCH_ALL_TICKS == 0);
    /* Writes through a mapping do not change the times of a file on tmpfs. */
    futimens(server->memory.region_fd, NULL);
}

static void mend_surroundings(struct server *server)
{
    struct error error;
    if (memory_was_unlinked(&server->memory))
        logger_say(&server->logger, LARDER_LOG_WARNING,
                   "the region's file was removed, so what is in memory will not survive a crash");
    if (!cache_dir_lost_socket(&server->cache_dir))
        return;
    maintenance_set_accepting(server, false);
    if (cache_dir_listen(&server->cache_dir, &error) != LARDER_OK)
        server_complain(server, error.text);
}

/* Finds writes that came while the buffer was idle, and spares readers the slots that are. */
static void look_after_buffer(struct server *server, int64_t now_us)
{
    struct store *store = &server->store;
    if (!LOAD_RELAXED(store->region.header->is_buffering) || PROBE_FIRES("drain.resting"))
        return;
    if (now_us >= server->next_tidy_us) {
        server->next_tidy_us = now_us + TIDY_US;
        bool is_abandoned = buffer_file_rings_held(&server->memory.buffer, &store->region) == 0;
        if (drain_tidy(store) && is_abandoned)
            STORE_RELEASE(store->region.header->is_buffering, false);
    }
    drain_request(store);
}

bool maintenance_check_owner(struct server *server)
{
    if (!owner_is_gone(&server->owner))
        return true;
    if (server->ending == RUNNING) {
        logger_say(&server->logger, LARDER_LOG_INFO, "stopping: the owner, pid %d, has ended",
                   server->owner.pid);
        server->ending = STOPPING;
    }
    return false;
}

static bool has_workers(struct server *server)
{
    /* One that is in the listener's backlog is about to attach. */
    if (server->connection_count == 0)
        handshake_accept(server);
    return server->connection_count > 0 ||
           buffer_file_rings_held(&server->memory.buffer, &server->store.region) > 0 ||
           retire_has_workers(&server->cache_dir);
}

static void stop_if_idle(struct server *server)
{
    if (server->idle_stop_ms == 0 || server->ending != RUNNING)
        return;
    int64_t now_ms = clock_monotonic_ms();
    if (has_workers(server)) {
        server->idle_since_ms = 0;
    } else if (server->idle_since_ms == 0) {
        server->idle_since_ms = now_ms;
    } else if (now_ms - server->idle_since_ms >= server->idle_stop_ms) {
        logger_say(&server->logger, LARDER_LOG_INFO, "stopping: no worker for %" PRId64 " ms",
                   server->idle_stop_ms);
        server->ending = STOPPING;
    }
}

void maintenance_tick(struct server *server, int64_t now_us)
{
    PROBE("maintenance.tick");
    server->next_tick_us = now_us + TICK_US;
    if (!cache_dir_is_intact(&server->cache_dir)) {
        server->ending = DISPLACED;
        return;
    }
    if (server->master != 0 && getppid() != server->master && server->ending == RUNNING)
        server->ending = STOPPING;
    if (server->owner.fd < 0)
        maintenance_check_owner(server);

    publish_time(server);
    maintenance_mend_control(server);
    mend_surroundings(server);
    keep_fresh(server);
    look_after_buffer(server, now_us);
    flights_tick(&server->flights, region_now(&server->store.region));
    if (server->tier != NULL)
        tier_tick(server->tier);
    maintenance_set_accepting(server, true);
    connections_expire(server, now_us);
    replies_reassure(server);
    stop_if_idle(server);
    if (now_us >= server->next_reap_us) {
        server->next_reap_us = now_us + REAP_US;
        statistics_reap(server);
    }
}
