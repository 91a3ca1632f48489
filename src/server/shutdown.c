#include "server/shutdown.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/probe.h"
#include "disk/import.h"
#include "disk/stale_files.h"
#include "server/takeover/procfs.h"
#include "store/drain.h"
#include "wire/mailbox.h"

#define REASSURE_US 100000

void shutdown_close_tier(struct contents *contents)
{
    tier_close(contents->tier);
    contents->tier = NULL;
}

/* Whoever asked for the stop does not count: it is usually about to exit. */
static bool has_hidden_worker(const struct serving *serving)
{
    const struct connection *connection;
    TAILQ_FOREACH (connection, &serving->connections->all, link) {
        struct ucred peer;
        socklen_t size = sizeof peer;
        if (!connection->stopper && connection->session != NO_SESSION &&
            getsockopt(connection->fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) == 0 &&
            procfs_hides(peer.pid))
            return true;
    }
    /* A forked worker that only reads has no connection. */
    const struct region *region = &serving->contents->memory.region;
    for (uint64_t i = 0; i < region->shape.worker_count; i++) {
        pid_t pid = (pid_t)(LOAD_RELAXED(region->worker_counters[i].owner) >> 32);
        if (pid > 0 && !LOAD_RELAXED(region->worker_counters[i].connected) && procfs_hides(pid))
            return true;
    }
    return false;
}

static void hang_up(struct serving *serving)
{
    struct connection *connection;
    struct connection *next;
    mailbox_attend(&serving->contents->store.region, false);
    cache_dir_stop_listening(&serving->contents->cache_dir);
    TAILQ_FOREACH_SAFE (connection, &serving->connections->all, link, next) {
        if (!connection->stopper)
            serving_close(serving, connection);
    }
}

struct reassurance {
    struct serving *serving;
    int64_t next_us;
};

static void reassure_now_and_then(void *arg)
{
    struct reassurance *reassurance = arg;
    struct serving *serving = reassurance->serving;
    int64_t now_us = clock_timer_us();
    if (now_us >= reassurance->next_us) {
        reassurance->next_us = now_us + REASSURE_US;
        replies_reassure(&serving->replies, &serving->parking.parked);
    }
}

/* Workers go on reading the region until the next primary retires it. */
static larder_status save(struct contents *contents, struct reassurance *reassurance,
                          struct error *error)
{
    struct cache_dir *cache_dir = &contents->cache_dir;
    larder_status status = LARDER_OK;
    tier_import_buffer(contents->tier, &contents->store, &contents->store.region);
    if (contents->tier != NULL)
        status = tier_shut_down(contents->tier, reassure_now_and_then, reassurance, error);
    PROBE("stop.saved");

    struct error ignored;
    cache_dir->control.stopped_ms = (uint64_t)clock_timer_us() / 1000;
    TRY(control_write(cache_dir->control_fd, &cache_dir->control,
                      status == LARDER_OK ? error : &ignored));
    if (contents->tier != NULL && status == LARDER_OK && fsync(cache_dir->control_fd) != 0)
        return FAIL_ERRNO(error, "cannot sync the file \"" CONTROL_NAME "\"");
    return status;
}

static larder_status forget_region(struct cache_dir *cache_dir, struct error *error)
{
    cache_dir->control.region_id = 0;
    cache_dir->control.snapshot_id = 0;
    cache_dir->control.stopped_ms = (uint64_t)clock_timer_us() / 1000;
    return control_write(cache_dir->control_fd, &cache_dir->control, error);
}

static larder_status discard(struct contents *contents, struct error *error)
{
    if (contents->tier != NULL)
        tier_remove_damaged(contents->tier);
    shutdown_close_tier(contents);
    TRY(forget_region(&contents->cache_dir, error));
    memory_unlink(&contents->memory);
    TRY(tier_remove_own_files(&contents->cache_dir.folder, error));
    cache_dir_clear(&contents->cache_dir);
    return LARDER_OK;
}

/* Another primary may have the control page by now. */
static larder_status withdraw(struct contents *contents, struct error *error)
{
    struct cache_dir *cache_dir = &contents->cache_dir;
    struct control found;
    shutdown_close_tier(contents);
    if (control_read(cache_dir->control_fd, &found, error) == LARDER_OK &&
        found.region_id == cache_dir->control.region_id)
        forget_region(cache_dir, error);
    return FAIL(error, LARDER_IO, "the directory %s was removed or replaced", cache_dir->path);
}

larder_status shutdown_run(struct serving *serving, struct companion *companion,
                           struct error *error)
{
    struct contents *contents = serving->contents;
    enum ending ending = *serving->ending;
    if (ending == HANDING_OVER) {
        hang_up(serving);
        STORE_RELAXED(contents->store.region.header->alive_until, 0);
        logger_say(&contents->logger, LARDER_LOG_INFO, "stopped; the dict awaits its next primary");
        return LARDER_OK;
    }
    if (ending != STOPPING)
        contents->memory.disposal = DISPOSAL_FREE;
    else if (has_hidden_worker(serving))
        contents->memory.disposal = DISPOSAL_KEEP_NAME;

    struct reassurance reassurance = {serving, clock_timer_us() + REASSURE_US};
    companion_dismiss(companion);
    hang_up(serving);
    while (!companion_await(companion))
        reassure_now_and_then(&reassurance);
    drain_close(&contents->store.region);
    larder_status status = ending == STOPPING     ? save(contents, &reassurance, error)
                           : ending == DISCARDING ? discard(contents, error)
                                                  : withdraw(contents, error);
    STORE_RELAXED(contents->store.region.header->alive_until, 0);
    contents->memory.is_kept = false;
    PROBE("stop.recorded");

    if (status == LARDER_OK)
        logger_say(&contents->logger, LARDER_LOG_INFO, "stopped");
    else
        logger_say(&contents->logger, LARDER_LOG_ERROR, "stopped: %s", error->text);
    return status;
}
