#include "server/maintenance.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/probe.h"
#include "server/file_care.h"
#include "store/drain.h"
#include "store/fence.h"

#define TIDY_US 1000000
#define REAP_US 10000000

/* How often times are renewed: of the files that the primary cannot do without, and of all. */
#define TOUCH_TICKS (1000000 / TICK_US)
#define TOUCH_ALL_TICKS (60 * TOUCH_TICKS)

/* The coarse clock trails the wall clock by up to a kernel tick. More than this is a step. */
#define SKEW_TOLERANCE_MS 50

static void publish_time(const struct region *region)
{
    struct header *header = region->header;
    int64_t now = region_now(region);
    int64_t skew = clock_wall_ms() - now;
    /* Being descheduled between the two clocks would look like a step. */
    if (llabs(skew - LOAD_RELAXED(header->wall_skew)) > SKEW_TOLERANCE_MS &&
        region_now(region) == now)
        STORE_RELAXED(header->wall_skew, skew);
    STORE_RELAXED(header->alive_until, now + LEASE_MS);
}

static void mend_surroundings(struct maintenance *maintenance)
{
    struct error error;
    if (memory_was_unlinked(&maintenance->contents->memory))
        logger_say(&maintenance->contents->logger, LARDER_LOG_WARNING,
                   "the region's file was removed, so what is in memory will not survive a crash");
    if (!cache_dir_lost_socket(&maintenance->contents->cache_dir))
        return;
    listener_watch(maintenance->listener, false);
    if (cache_dir_listen(&maintenance->contents->cache_dir, &error) != LARDER_OK)
        complain(maintenance->complaints, error.text);
}

/* Finds writes that came while the buffer was idle, and spares readers the slots that are. */
static void look_after_buffer(struct maintenance *maintenance, int64_t now_us)
{
    struct store *store = &maintenance->contents->store;
    if (!LOAD_RELAXED(store->region.header->is_buffering) || PROBE_FIRES("drain.resting"))
        return;
    if (now_us >= maintenance->next_tidy_us) {
        maintenance->next_tidy_us = now_us + TIDY_US;
        bool is_abandoned =
            buffer_file_rings_held(&maintenance->contents->memory.buffer, &store->region) == 0;
        if (drain_tidy(store) && is_abandoned)
            STORE_RELEASE(store->region.header->is_buffering, false);
    }
    drain_request(store);
}

static void stop_if_unwanted(struct maintenance *maintenance)
{
    const struct logger *logger = &maintenance->contents->logger;
    if (maintenance->master != 0 && getppid() != maintenance->master)
        ending_stop(maintenance->ending);
    if (maintenance->owner->fd < 0)
        owner_check(maintenance->owner, logger, maintenance->ending);
    owner_check_claim(maintenance->owner, maintenance->contents->cache_dir.folder.fd, logger,
                      maintenance->ending);
    if (*maintenance->ending == RUNNING &&
        idle_is_over(&maintenance->idle, maintenance->contents, maintenance->listener)) {
        logger_say(logger, LARDER_LOG_INFO, "stopping: no worker for %" PRId64 " ms",
                   maintenance->idle.limit_ms);
        ending_stop(maintenance->ending);
    }
}

void maintenance_tick(struct maintenance *maintenance, int64_t now_us)
{
    struct contents *contents = maintenance->contents;
    struct serving *serving = maintenance->serving;
    const struct region *region = &contents->store.region;
    PROBE("maintenance.tick");
    maintenance->next_tick_us = now_us + TICK_US;
    if (!cache_dir_is_intact(&contents->cache_dir)) {
        *maintenance->ending = DISPLACED;
        return;
    }
    stop_if_unwanted(maintenance);

    publish_time(region);
    file_care_mend_control(&contents->cache_dir, maintenance->complaints, maintenance->ending);
    mend_surroundings(maintenance);
    if (++maintenance->ticks % TOUCH_TICKS == 0)
        file_care_touch_files(contents, maintenance->ticks % TOUCH_ALL_TICKS == 0);
    look_after_buffer(maintenance, now_us);
    flights_tick(serving->flights, region_now(region));
    if (contents->tier != NULL)
        tier_tick(contents->tier);
    listener_watch(maintenance->listener, true);
    serving_expire(serving, now_us);
    replies_reassure(&serving->replies, &serving->parking.parked);
    if (now_us >= maintenance->next_reap_us) {
        maintenance->next_reap_us = now_us + REAP_US;
        statistics_reap(region);
    }
}
