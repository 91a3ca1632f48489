/* The disk tier as a whole: its budget, its place under the store, and whose turn it is. */
#include "disk/tier.h"
#include "disk/segment_files.h"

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

larder_status tier_plan_make(struct tier_plan *plan, struct plan *store_plan, uint64_t disk,
                             struct error *error)
{
    *plan = (struct tier_plan){0};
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
    *plan = (struct tier_plan){
        .limit = disk,
        .segment_size = min_u64(max_u64(disk / SEGMENTS_A_DISK, LEAST_SEGMENT), MOST_SEGMENT),
        .journal_size = round_up(max_u64(disk / 32, 32 * KIB), 4 * KIB),
        .bucket_count = slots / BUCKET_SLOTS,
        .ring_size = round_up(ring, RING_ALIGN),
    };
    store_plan->shape.disk_stamp_count =
        round_up(min_u64(slots / SLOTS_A_DISK_STAMP, MOST_DISK_STAMPS),
                 REGION_ALIGN / 2 / sizeof(struct disk_stamp));
    store_plan->shape.disk_index_size = disk_index_size(plan->bucket_count, plan->ring_size);
    return LARDER_OK;
}

uint64_t tier_bytes(const struct tier *tier)
{
    return tier->segment_bytes + tier->snapshot.size + tier->journal.offset;
}

uint64_t tier_bytes_committed(const struct tier *tier)
{
    return tier->segment_bytes + tier->spill.batch.reserved +
           round_up(tier->snapshot.size, 4 * KIB) + tier->plan.journal_size + OTHER_FILES;
}

uint64_t tier_snapshot_room(const struct tier *tier)
{
    return tier->plan.limit - tier->plan.journal_size - OTHER_FILES;
}

uint64_t tier_verified_up_to(const struct tier *tier)
{
    return LOAD_RELAXED(*(tier->restoring ? &tier->disk_index.header->swept
                                          : &tier->store->region.header->last_kill));
}

uint64_t tier_credible_sweep(const struct tier *tier, uint64_t claimed)
{
    return min_u64(claimed, LOAD_RELAXED(tier->store->region.header->last_kill));
}

/* ---- Under the store ------------------------------------------------------------------------ */

static bool on_spill(void *tier, const struct entry *entry)
{
    return spill_coded(tier, &(struct coded){*entry});
}

static void on_supersede(void *arg, uint64_t hash)
{
    struct tier *tier = arg;
    uint64_t slot;
    if (tier->count == 0 || !disk_index_find(&tier->disk_index, hash, &slot))
        return;
    _Atomic uint64_t *arrivals = disk_index_arrivals(&tier->disk_index, hash);
    STORE_RELEASE(*arrivals, LOAD_RELAXED(*arrivals) + 1);
    slots_remove(tier, slot);
}

static void on_unsave(void *tier, uint64_t hash)
{
    journal_killed(tier, hash);
}

static void on_pin(void *tier, const struct entry *entry)
{
    journal_pinned(tier, entry);
}

static bool on_sweep(void *arg)
{
    struct tier *tier = arg;
    tier_await_sweep(tier, LOAD_RELAXED(tier->store->region.header->last_kill));
    return !tier_is_stalled(tier);
}

/* ---- Taking turns --------------------------------------------------------------------------- */

void tier_collect(struct tier *tier)
{
    eventfd_t count;
    eventfd_read(tier->event_fd, &count);
    io_thread_collect(&tier->io);
    io_thread_collect(&tier->saver);
}

/* Once a final snapshot has listed the segments, they stay as they are. */
static bool is_frozen(const struct tier *tier)
{
    return tier->snapshot.kind == SNAPSHOT_FINAL && tier->snapshot.listed &&
           tier->snapshot.room_wanted == 0;
}

bool tier_is_ready(const struct tier *tier)
{
    /* With a job in flight, its end brings the next turn. */
    bool scans = tier->scan.due && tier->scan.mode == SCAN_NONE && !is_frozen(tier);
    bool spills = tier->hurried && tier->spill.tail != tier->spill.head;
    uint64_t awaited = tier->snapshot.awaited_sweep;
    return (tier->io.in_flight == 0 && (scans || spills)) ||
           (awaited != 0 && LOAD_RELAXED(tier->disk_index.header->swept) >= awaited) ||
           (!tier->snapshot.writing && tier->snapshot.wanted != SNAPSHOT_NONE);
}

bool tier_work(struct tier *tier)
{
    /* Early, so that the sweep is over by the time that its table is needed. */
    if (!tier->restoring)
        tier_await_sweep(
            tier, disk_stamps_sweep_needed(&tier->store->stamps.on_disk, &tier->store->region));
    bool more = snapshot_work(tier);
    more |= !is_frozen(tier) && scan_work(tier);
    bool unswept = tier->spill.swept < max_u64(tier->sweep_wanted, tier->store->kill_count.version);
    more |= spill_work(tier, tier->hurried || unswept);
    tier->hurried &= !tier->spill.job.busy && tier->spill.tail != tier->spill.head;
    return more || tier_is_ready(tier);
}

void tier_tick(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    int64_t now_us = clock_timer_us();
    tier->hurried = true;
    tier->scan.due = true;
    tier->idle_ticks = tier->io.in_flight > 0 && tier->io.collected == tier->io_collected
                           ? tier->idle_ticks + 1
                           : 0;
    tier->io_collected = tier->io.collected;
    /* In case that write is no longer wanted. */
    tier->store->awaited = 0;
    if (tier->spill.retry_us != 0 && now_us >= tier->spill.retry_us)
        tier->spill.retry_us = 0;
    journal_flush(tier);
    loads_tick(tier);
    if (tier->store->stamps.outran_tier && !tier->outrun_reported)
        logger_say(tier->host.logger, LARDER_LOG_WARNING,
                   "the disk stalled during a storm of invalidations, so some entries on it are "
                   "taken for dead that were not, and counted as disk_dropped");
    tier->outrun_reported = tier->store->stamps.outran_tier;

    /* A snapshot of memory that crowds out the disk tier gives way to one of the index alone. */
    bool crowds = snapshot->kind == SNAPSHOT_LIVE && snapshot->size > tier->plan.limit / 4 &&
                  tier_losses(tier) > snapshot->losses_at_end;
    if (!snapshot->writing && (crowds || (snapshot->retry_us != 0 && now_us >= snapshot->retry_us)))
        snapshot_request(tier, SNAPSHOT_INDEX);
}

bool tier_is_stalled(const struct tier *tier)
{
    return tier->idle_ticks >= STALL_TICKS && tier->io.collected == tier->io_collected;
}

bool tier_await_sweep(struct tier *tier, uint64_t version)
{
    if (LOAD_RELAXED(tier->disk_index.header->swept) >= version)
        return true;
    tier->scan.due |= version > tier->sweep_wanted;
    tier->sweep_wanted = max_u64(tier->sweep_wanted, version);
    return false;
}

void tier_work_or_wait(struct tier *tier)
{
    if (!tier_work(tier) && tier->io.in_flight + tier->saver.in_flight > 0)
        poll(&(struct pollfd){.fd = tier->event_fd, .events = POLLIN}, 1, WAIT_MS);
    if (tier->io.in_flight + tier->saver.in_flight > 0)
        tier_collect(tier);
}

/* ---- Beginning and end ---------------------------------------------------------------------- */

larder_status tier_open(struct tier *tier, struct store *store, const struct tier_plan *plan,
                        const struct tier_host *host, struct error *error)
{
    struct disk_index_header *header = store->region.disk_index;
    header->bucket_count = plan->bucket_count;
    header->ring_size = plan->ring_size;
    disk_index_locate(&tier->disk_index, &store->region);

    tier->store = store;
    tier->host = *host;
    tier->plan = *plan;
    tier->hooks = (struct tier_hooks){tier,   on_spill, on_supersede,  on_unsave,
                                      on_pin, on_sweep, &header->swept};
    tier->restoring = true;
    tier->journal.fd = tier->snapshot.fd = tier->snapshot.journal_fd = -1;
    store->tier = &tier->hooks;
    scan_init(tier);
    spill_init(tier);

    tier->event_fd = PRIVATE_FD(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
    if (tier->event_fd < 0 ||
        (errno = io_thread_start(&tier->io, "larder-disk", tier->event_fd)) != 0 ||
        (errno = io_thread_start(&tier->saver, "larder-snapshot", tier->event_fd)) != 0)
        return FAIL_ERRNO(error, "cannot start the disk tier's threads");
    struct stat old;
    if (fstatat(host->folder->fd, SNAPSHOT_NAME, &old, 0) == 0)
        tier->snapshot.size = (uint64_t)old.st_size;
    return segments_adopt(tier, error);
}

larder_status tier_go_live(struct tier *tier, struct error *error)
{
    /*
     * Not even a reboot may bring back a final snapshot once a change has overtaken it, whichever
     * primary removed it. While it is open, freeing its space is left to the thread that closes it.
     */
    int dir = tier->host.folder->fd;
    tier->snapshot.fd = folder_open(tier->host.folder, SNAPSHOT_NAME, O_RDONLY);
    if ((unlinkat(dir, SNAPSHOT_NAME, 0) != 0 && errno != ENOENT) || fsync(dir) != 0)
        return FAIL_ERRNO(error, "cannot remove the file \"" SNAPSHOT_NAME "\"");
    /* These were found to be ours at the start, though they may be too damaged to say so. */
    unlinkat(dir, SNAPSHOT_TEMPORARY, 0);
    unlinkat(dir, JOURNAL_NAME, 0);
    tier->snapshot.size = 0;
    PROBE("restore.snapshot-removed");

    struct segment_file *newest =
        tier->segment_count > 0 ? tier->by_age[tier->segment_count - 1] : NULL;
    if (tier->spill.open == NULL && newest != NULL && !newest->doomed && !newest->reported &&
        newest->records > 0 && segment_of(tier, newest)->size < tier->plan.segment_size)
        tier->spill.open = newest;

    tier->restoring = false;
    tier->scan.due = true;
    /* Workers are waiting to be greeted, so the snapshot of a large index ends in the background.
     */
    uint64_t ended = snapshot_request(tier, SNAPSHOT_INDEX);
    while (tier->snapshot.ended < ended && tier->count < QUICK_INDEX)
        tier_work_or_wait(tier);
    return LARDER_OK;
}

static void run_sync(void *arg)
{
    struct tier *tier = arg;
    for (size_t age = 0; age < tier->segment_count; age++) {
        /* A segment that does not get there fails its checksums, and costs only its entries. */
        if (tier->by_age[age]->unsynced && tier->by_age[age]->fd >= 0)
            (void)!fdatasync(tier->by_age[age]->fd);
    }
}

static void end_sync(void *arg)
{
    (void)arg;
}

larder_status tier_shut_down(struct tier *tier, void (*waiting)(void *), void *arg,
                             struct error *error)
{
    tier->closing = tier->scan.due = true;
    tier->losses_at_closing = tier_losses(tier);
    tier->final_size = tier->store->live.bytes + tier->count * sizeof(struct placed);
    while (tier->spill.tail != tier->spill.head || tier->scan.mode != SCAN_NONE || tier->scan.due) {
        tier->hurried = true;
        tier_work_or_wait(tier);
        waiting(arg);
    }
    tier->final_size = 0;
    for (uint64_t ended = snapshot_request(tier, SNAPSHOT_FINAL); tier->snapshot.ended < ended;
         waiting(arg))
        tier_work_or_wait(tier);

    struct job sync = {run_sync, end_sync, tier};
    for (io_thread_submit(&tier->saver, &sync); sync.busy; waiting(arg)) {
        poll(&(struct pollfd){.fd = tier->event_fd, .events = POLLIN}, 1, WAIT_MS);
        tier_collect(tier);
    }
    *error = tier->snapshot.error;
    return tier->snapshot.status;
}

void tier_close(struct tier *tier)
{
    if (tier->store == NULL)
        return;
    io_thread_stop(&tier->io);
    io_thread_stop(&tier->saver);
    if (tier->spill.job.busy)
        tier->spill.batch.file->fd = tier->spill.batch.fd;
    for (size_t age = 0; age < tier->segment_count; age++)
        fd_close(&tier->by_age[age]->fd);
    for (size_t i = 0; i < MOST_LOADS; i++)
        buffer_free(&tier->loads[i].frame);
    buffer_free(&tier->scan.window);
    spill_free(&tier->spill);
    snapshot_free(&tier->snapshot);
    journal_close(tier);
    lookup_close(&tier->lookup);
    segment_files_close(0);
    fd_close(&tier->event_fd);
    tier->store->tier = NULL;
    tier->store = NULL;
}
