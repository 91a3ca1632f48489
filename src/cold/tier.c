/* The disk tier as a whole: its budget, its place under the store, and whose turn it is. */
#include "cold/tier.h"

#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fork.h"

#define DEFAULT_DISK GIB
#define LEAST_DISK (256 * KIB)
#define MOST_DISK (256 * GIB)

#define SEGMENTS_A_DISK 64
#define LEAST_SEGMENT (8 * KIB)
#define MOST_SEGMENT (512 * MIB)

/* The log, the lock and the control page. */
#define OTHER_FILES (LOG_FILE_LIMIT + 8 * KIB)

/*
 * A write waits for a disk that is making progress. One that has finished nothing for this many
 * ticks is stalled. Ticks, unlike time, do not pass while the primary itself is stopped or busy.
 */
#define STALL_TICKS 5

#define SLOTS_A_DISK_STAMP 16
#define MOST_DISK_STAMPS MIB
#define QUICK_INDEX 200000
#define WAIT_MS 100

larder_status cold_plan_make(struct cold_plan *plan, struct plan *store_plan, uint64_t disk,
                             struct error *error)
{
    *plan = (struct cold_plan){0};
    if (disk == LARDER_DISK_OFF)
        return LARDER_OK;
    if (disk == 0)
        disk = DEFAULT_DISK;
    if (disk < LEAST_DISK || disk > MOST_DISK)
        return FAIL(error, LARDER_INVALID,
                    "disk is %" PRIu64 " bytes; it must be %" PRIu64 "K to %" PRIu64 "G, or off",
                    disk, LEAST_DISK / KIB, MOST_DISK / GIB);

    /* A slot for every 128 bytes of a small disk, and for every 512 of a large one. */
    uint64_t slots = min_u64(disk / 128, 512 * KIB + disk / 512);
    /* Several of the largest records, but no more than the disk holds is of use. */
    uint64_t ring =
        max_u64(min_u64(6 * store_plan->shape.record_limit, 2 * disk), min_u64(disk / 8, 8 * MIB));
    *plan = (struct cold_plan){
        .limit = disk,
        .segment_size = min_u64(max_u64(disk / SEGMENTS_A_DISK, LEAST_SEGMENT), MOST_SEGMENT),
        .journal_size = round_up(max_u64(disk / 32, 32 * KIB), 4 * KIB),
        .bucket_count = slots / BUCKET_SLOTS,
        .ring_size = round_up(ring, RING_ALIGN),
    };
    store_plan->shape.disk_stamp_count =
        round_up(min_u64(slots / SLOTS_A_DISK_STAMP, MOST_DISK_STAMPS),
                 REGION_ALIGN / 2 / sizeof(struct disk_stamp));
    store_plan->shape.annex_size = annex_size(plan->bucket_count, plan->ring_size);
    return LARDER_OK;
}

uint64_t cold_bytes(const struct cold *cold)
{
    return cold->segment_bytes + cold->snapshot.size + cold->journal.offset;
}

uint64_t cold_bytes_committed(const struct cold *cold)
{
    return cold->segment_bytes + cold->spill.batch.reserved +
           round_up(cold->snapshot.size, 4 * KIB) + cold->plan.journal_size + OTHER_FILES;
}

uint64_t cold_snapshot_room(const struct cold *cold)
{
    return cold->plan.limit - cold->plan.journal_size - OTHER_FILES;
}

uint64_t cold_verified_up_to(const struct cold *cold)
{
    return LOAD_RELAXED(
        *(cold->restoring ? &cold->annex.header->swept : &cold->store->region.header->last_kill));
}

uint64_t cold_credible_sweep(const struct cold *cold, uint64_t claimed)
{
    return min_u64(claimed, LOAD_RELAXED(cold->store->region.header->last_kill));
}

/* ---- Under the store ------------------------------------------------------------------------ */

static bool on_spill(void *cold, const struct entry *entry)
{
    return spill_coded(cold, &(struct coded){*entry});
}

static void on_supersede(void *arg, uint64_t hash)
{
    struct cold *cold = arg;
    uint64_t slot;
    if (cold->count == 0 || !annex_find(&cold->annex, hash, &slot))
        return;
    _Atomic uint64_t *arrivals = annex_arrivals(&cold->annex, hash);
    STORE_RELEASE(*arrivals, LOAD_RELAXED(*arrivals) + 1);
    slots_remove(cold, slot);
}

static void on_unsave(void *cold, uint64_t hash)
{
    journal_killed(cold, hash);
}

static void on_pin(void *cold, const struct entry *entry)
{
    journal_pinned(cold, entry);
}

static bool on_sweep(void *arg)
{
    struct cold *cold = arg;
    cold_await_sweep(cold, LOAD_RELAXED(cold->store->region.header->last_kill));
    return !cold_is_stalled(cold);
}

/* ---- Taking turns --------------------------------------------------------------------------- */

void cold_collect(struct cold *cold)
{
    eventfd_t count;
    eventfd_read(cold->event_fd, &count);
    lane_collect(&cold->io);
    lane_collect(&cold->saver);
}

/* Once a final snapshot has listed the segments, they stay as they are. */
static bool is_frozen(const struct cold *cold)
{
    return cold->snapshot.kind == SNAPSHOT_FINAL && cold->snapshot.listed &&
           cold->snapshot.room_wanted == 0;
}

bool cold_is_ready(const struct cold *cold)
{
    /* With a job in flight, its end brings the next turn. */
    bool scans = cold->scan.due && cold->scan.mode == SCAN_NONE && !is_frozen(cold);
    bool spills = cold->hurried && cold->spill.tail != cold->spill.head;
    uint64_t awaited = cold->snapshot.awaited_sweep;
    return (cold->io.in_flight == 0 && (scans || spills)) ||
           (awaited != 0 && LOAD_RELAXED(cold->annex.header->swept) >= awaited) ||
           (!cold->snapshot.writing && cold->snapshot.wanted != SNAPSHOT_NONE);
}

bool cold_work(struct cold *cold)
{
    /* Early, so that the sweep is over by the time that its table is needed. */
    if (!cold->restoring)
        cold_await_sweep(
            cold, disk_stamps_sweep_needed(&cold->store->stamps.on_disk, &cold->store->region));
    bool more = snapshot_work(cold);
    more |= !is_frozen(cold) && scan_work(cold);
    bool unswept = cold->spill.swept < max_u64(cold->sweep_wanted, cold->store->census.version);
    more |= spill_work(cold, cold->hurried || unswept);
    cold->hurried &= !cold->spill.job.busy && cold->spill.tail != cold->spill.head;
    return more || cold_is_ready(cold);
}

void cold_tick(struct cold *cold)
{
    struct snapshot *snapshot = &cold->snapshot;
    int64_t now_us = clock_timer_us();
    cold->hurried = true;
    cold->scan.due = true;
    cold->idle_ticks = cold->io.in_flight > 0 && cold->io.collected == cold->io_collected
                           ? cold->idle_ticks + 1
                           : 0;
    cold->io_collected = cold->io.collected;
    /* In case that write is no longer wanted. */
    cold->store->awaited = 0;
    if (cold->spill.retry_us != 0 && now_us >= cold->spill.retry_us)
        cold->spill.retry_us = 0;
    journal_flush(cold);
    loads_tick(cold);
    if (cold->store->stamps.outran_tier && !cold->outrun_reported)
        logger_say(cold->host.logger, LARDER_LOG_WARNING,
                   "the disk stalled during a storm of invalidations, so some entries on it are "
                   "taken for dead that were not, and counted as disk_dropped");
    cold->outrun_reported = cold->store->stamps.outran_tier;

    /* A snapshot of memory that crowds out the disk tier gives way to one of the index alone. */
    bool crowds = snapshot->kind == SNAPSHOT_LIVE && snapshot->size > cold->plan.limit / 4 &&
                  cold_losses(cold) > snapshot->losses_at_end;
    if (!snapshot->writing && (crowds || (snapshot->retry_us != 0 && now_us >= snapshot->retry_us)))
        snapshot_request(cold, SNAPSHOT_INDEX);
}

bool cold_is_stalled(const struct cold *cold)
{
    return cold->idle_ticks >= STALL_TICKS && cold->io.collected == cold->io_collected;
}

bool cold_await_sweep(struct cold *cold, uint64_t version)
{
    if (LOAD_RELAXED(cold->annex.header->swept) >= version)
        return true;
    cold->scan.due |= version > cold->sweep_wanted;
    cold->sweep_wanted = max_u64(cold->sweep_wanted, version);
    return false;
}

void cold_work_or_wait(struct cold *cold)
{
    if (!cold_work(cold) && cold->io.in_flight + cold->saver.in_flight > 0)
        poll(&(struct pollfd){.fd = cold->event_fd, .events = POLLIN}, 1, WAIT_MS);
    if (cold->io.in_flight + cold->saver.in_flight > 0)
        cold_collect(cold);
}

/* ---- Beginning and end ---------------------------------------------------------------------- */

larder_status cold_open(struct cold *cold, struct store *store, const struct cold_plan *plan,
                        const struct cold_host *host, struct error *error)
{
    struct annex_header *header = store->region.annex;
    header->bucket_count = plan->bucket_count;
    header->ring_size = plan->ring_size;
    annex_locate(&cold->annex, &store->region);

    cold->store = store;
    cold->host = *host;
    cold->plan = *plan;
    cold->hooks =
        (struct tier){cold, on_spill, on_supersede, on_unsave, on_pin, on_sweep, &header->swept};
    cold->restoring = true;
    cold->journal.fd = cold->snapshot.fd = cold->snapshot.journal_fd = -1;
    store->tier = &cold->hooks;
    scan_init(cold);
    spill_init(cold);

    cold->event_fd = PRIVATE_FD(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (cold->event_fd < 0 || (errno = lane_start(&cold->io, "larder-disk", cold->event_fd)) != 0 ||
        (errno = lane_start(&cold->saver, "larder-snapshot", cold->event_fd)) != 0)
        return FAIL_ERRNO(error, "cannot start the disk tier's threads");
    struct stat old;
    if (fstatat(host->folder->fd, SNAPSHOT_NAME, &old, 0) == 0)
        cold->snapshot.size = (uint64_t)old.st_size;
    return segments_adopt(cold, error);
}

larder_status cold_go_live(struct cold *cold, struct error *error)
{
    /*
     * Not even a reboot may bring back a final snapshot once a change has overtaken it, whichever
     * primary removed it. While it is open, freeing its space is left to the thread that closes it.
     */
    int dir = cold->host.folder->fd;
    cold->snapshot.fd = folder_open(cold->host.folder, SNAPSHOT_NAME, O_RDONLY);
    if ((unlinkat(dir, SNAPSHOT_NAME, 0) != 0 && errno != ENOENT) || fsync(dir) != 0)
        return FAIL_ERRNO(error, "cannot remove the file \"" SNAPSHOT_NAME "\"");
    /* These were found to be ours at the start, though they may be too damaged to say so. */
    unlinkat(dir, SNAPSHOT_TEMPORARY, 0);
    unlinkat(dir, JOURNAL_NAME, 0);
    cold->snapshot.size = 0;
    PROBE("restore.snapshot-removed");

    struct segment_file *newest =
        cold->segment_count > 0 ? cold->by_age[cold->segment_count - 1] : NULL;
    if (cold->spill.open == NULL && newest != NULL && !newest->doomed && !newest->reported &&
        newest->records > 0 && segment_of(cold, newest)->size < cold->plan.segment_size)
        cold->spill.open = newest;

    cold->restoring = false;
    cold->scan.due = true;
    /* Workers are waiting to be greeted, so the snapshot of a large index ends in the background.
     */
    uint64_t ended = snapshot_request(cold, SNAPSHOT_INDEX);
    while (cold->snapshot.ended < ended && cold->count < QUICK_INDEX)
        cold_work_or_wait(cold);
    return LARDER_OK;
}

static void run_sync(void *arg)
{
    struct cold *cold = arg;
    for (size_t age = 0; age < cold->segment_count; age++) {
        /* A segment that does not get there fails its checksums, and costs only its entries. */
        if (cold->by_age[age]->unsynced && cold->by_age[age]->fd >= 0)
            (void)!fdatasync(cold->by_age[age]->fd);
    }
}

static void end_sync(void *arg)
{
    (void)arg;
}

larder_status cold_shut_down(struct cold *cold, void (*waiting)(void *), void *arg,
                             struct error *error)
{
    cold->closing = cold->scan.due = true;
    cold->losses_at_closing = cold_losses(cold);
    cold->final_size = cold->store->live.bytes + cold->count * sizeof(struct placed);
    while (cold->spill.tail != cold->spill.head || cold->scan.mode != SCAN_NONE || cold->scan.due) {
        cold->hurried = true;
        cold_work_or_wait(cold);
        waiting(arg);
    }
    cold->final_size = 0;
    for (uint64_t ended = snapshot_request(cold, SNAPSHOT_FINAL); cold->snapshot.ended < ended;
         waiting(arg))
        cold_work_or_wait(cold);

    struct job sync = {run_sync, end_sync, cold};
    for (lane_submit(&cold->saver, &sync); sync.busy; waiting(arg)) {
        poll(&(struct pollfd){.fd = cold->event_fd, .events = POLLIN}, 1, WAIT_MS);
        cold_collect(cold);
    }
    *error = cold->snapshot.error;
    return cold->snapshot.status;
}

void cold_close(struct cold *cold)
{
    if (cold->store == NULL)
        return;
    lane_stop(&cold->io);
    lane_stop(&cold->saver);
    if (cold->spill.job.busy)
        cold->spill.batch.file->fd = cold->spill.batch.fd;
    for (size_t age = 0; age < cold->segment_count; age++)
        fd_close(&cold->by_age[age]->fd);
    for (size_t i = 0; i < MOST_LOADS; i++)
        buffer_free(&cold->loads[i].frame);
    buffer_free(&cold->scan.window);
    spill_free(&cold->spill);
    snapshot_free(&cold->snapshot);
    journal_close(cold);
    lookup_close(&cold->lookup);
    fd_close(&cold->event_fd);
    cold->store->tier = NULL;
    cold->store = NULL;
}
