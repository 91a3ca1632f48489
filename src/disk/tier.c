/* The disk tier as a whole: joining its parts, its place under the store, and whose turn it is. */
#include "disk/tier.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/probe.h"
#include "disk/segment_files.h"
#include "disk/segments_restore.h"
#include "disk/tier_parts.h"

/* A start waits for the snapshot of an index with fewer entries than this. */
#define QUICK_INDEX 200000

/* ---- Under the store ------------------------------------------------------------------------ */

static bool on_spill(void *arg, const struct entry *entry)
{
    struct tier *tier = arg;
    return spill_coded(&tier->spill, &(struct coded){*entry});
}

static void on_supersede(void *arg, uint64_t hash)
{
    struct tier *tier = arg;
    if (tier->slots.count > 0)
        slots_supersede(&tier->slots, hash);
}

static void on_unsave(void *arg, uint64_t hash)
{
    struct tier *tier = arg;
    journal_killed(&tier->journal, hash);
}

static void on_pin(void *arg, const struct entry *entry)
{
    struct tier *tier = arg;
    journal_pinned(&tier->journal, entry);
}

static bool on_sweep(void *arg)
{
    struct tier *tier = arg;
    tier_await_sweep(tier, context_last_kill(&tier->context));
    return !tier_is_stalled(tier);
}

/* ---- Taking turns --------------------------------------------------------------------------- */

int tier_event_fd(const struct tier *tier)
{
    return tier->io.event_fd;
}

void tier_collect(struct tier *tier)
{
    disk_io_collect(&tier->io);
}

bool tier_is_ready(const struct tier *tier)
{
    /* With a job in flight, its end brings the next turn. */
    bool compacts = tier->wanted.compaction && tier->compaction.pass == PASS_NONE &&
                    !snapshot_holds_segments(&tier->snapshot);
    bool spills = tier->wanted.spill && ring_used(&tier->ring) > 0;
    return (tier->io.segments.in_flight == 0 && (compacts || spills)) ||
           snapshot_is_ready(&tier->snapshot);
}

bool tier_work(struct tier *tier)
{
    struct store *store = tier->context.store;
    /* Early, so that the sweep is over by the time that its table is needed. */
    if (!tier->context.restoring)
        tier_await_sweep(tier, disk_stamps_sweep_needed(&store->stamps.on_disk, &store->region));
    bool more = snapshot_work(&tier->snapshot);
    more |= !snapshot_holds_segments(&tier->snapshot) && compaction_work(&tier->compaction);
    bool unswept = tier->ring.swept < max_u64(tier->wanted.sweep, store->kill_count.version);
    more |= spill_work(&tier->spill, tier->wanted.spill || unswept);
    tier->wanted.spill &= !tier->spill.job.busy && ring_used(&tier->ring) > 0;
    return more || tier_is_ready(tier);
}

void tier_work_or_wait(struct tier *tier)
{
    if (!tier_work(tier) && disk_io_is_busy(&tier->io))
        disk_io_wait(&tier->io);
    if (disk_io_is_busy(&tier->io))
        disk_io_collect(&tier->io);
}

void tier_tick(struct tier *tier)
{
    struct store *store = tier->context.store;
    int64_t now_us = clock_timer_us();
    want_room(&tier->wanted);
    disk_io_tick(&tier->io);
    /* In case that write is no longer wanted. */
    store->awaited = 0;
    if (tier->ring.retry_us != 0 && now_us >= tier->ring.retry_us)
        tier->ring.retry_us = 0;
    journal_flush(&tier->journal);
    loads_tick(&tier->loads);
    if (store->stamps.outran_tier && !tier->watermarks_reported)
        logger_say(tier->context.logger, LARDER_LOG_WARNING,
                   "the disk stalled during a storm of invalidations, so some entries on it are "
                   "taken for dead that were not, and counted as disk_dropped");
    tier->watermarks_reported = store->stamps.outran_tier;
    snapshot_tick(&tier->snapshot, now_us);
}

void tier_record_kills(struct tier *tier)
{
    if (tier->journal.owed && !PROBE_FIRES("broken.reply-before-journal"))
        journal_flush(&tier->journal);
}

/* ---- Requests ------------------------------------------------------------------------------- */

void tier_prefetch(const struct tier *tier, uint64_t hash)
{
    if (tier->slots.count > 0)
        disk_index_prefetch(&tier->context.index, hash);
}

larder_status tier_load(struct tier *tier, const struct name *name, struct held *held)
{
    return load_entry(&tier->loads, name, held);
}

void tier_count_promotion(struct tier *tier)
{
    tier->context.counters.promotions++;
}

bool tier_await_sweep(struct tier *tier, uint64_t version)
{
    return want_sweep(&tier->wanted, &tier->context, version);
}

uint64_t tier_ring_head(const struct tier *tier)
{
    return tier->ring.head;
}

bool tier_await_written(struct tier *tier, uint64_t position)
{
    tier->wanted.spill |= tier->ring.tail < position;
    return tier->ring.tail >= position;
}

uint64_t tier_request_snapshot(struct tier *tier)
{
    return snapshot_request(&tier->snapshot, SNAPSHOT_LIVE);
}

bool tier_snapshot_was_outrun(const struct tier *tier, uint64_t number)
{
    return tier->snapshot.ended >= number && tier->snapshot.outrun;
}

bool tier_snapshot_is_over(const struct tier *tier, uint64_t number, larder_status *status,
                           struct error *error)
{
    if (tier->snapshot.ended < number)
        return false;
    *status = tier->snapshot.status;
    *error = tier->snapshot.error;
    return true;
}

bool tier_is_stalled(const struct tier *tier)
{
    return disk_io_is_stalled(&tier->io);
}

uint64_t tier_entry_count(const struct tier *tier)
{
    return tier->slots.count;
}

uint64_t tier_segment_bytes(const struct tier *tier)
{
    return tier->space.segments;
}

void tier_add_stats(const struct tier *tier, larder_stats *stats)
{
    const struct tier_context *context = &tier->context;
    stats->disk_entries = tier->slots.count;
    stats->disk_bytes = tier->space.segments + tier->space.snapshot + tier->journal.offset;
    stats->disk_limit = context->plan.limit;
    stats->disk_memory = layout_disk_memory(&context->store->plan.shape);
    stats->entries_lost += context_losses(context);
    stats->disk_dropped = context->counters.dropped;
    stats->disk_evictions = context->counters.evictions;
    stats->promotions = context->counters.promotions;
}

larder_status tier_audit(const struct tier *tier, struct error *error)
{
    uint64_t indexed = tier->slots.count;
    uint64_t records;
    TRY(segments_audit(&tier->segments, &records, error));
    if (records > indexed || (ring_used(&tier->ring) == 0 && records != indexed))
        return FAIL(error, LARDER_CORRUPT,
                    "the segments hold %" PRIu64 " entries, and the index %" PRIu64, records,
                    indexed);
    return LARDER_OK;
}

/* ---- Beginning and end ---------------------------------------------------------------------- */

static void join_parts(struct tier *tier, const struct tier_host *host)
{
    struct tier_context *context = &tier->context;
    struct wanted_work *wanted = &tier->wanted;
    struct space *space = &tier->space;
    struct disk_io *io = &tier->io;
    struct journal *journal = &tier->journal;
    struct segments *segments = &tier->segments;
    struct slots *slots = &tier->slots;
    struct disk_ring *ring = &tier->ring;
    struct pressure *pressure = &tier->pressure;
    struct compaction *compaction = &tier->compaction;

    *space = (struct space){&context->plan};
    *journal = (struct journal){context, .fd = -1};
    /* Too large for a temporary on a small stack. */
    segments->context = context;
    segments->wanted = wanted;
    segments->space = space;
    segments->io = io;
    *slots = (struct slots){context, wanted, journal, segments};
    *ring = (struct disk_ring){context, slots};
    *pressure = (struct pressure){context, space, segments, slots, ring};
    *compaction = (struct compaction){context, wanted, space, io, segments, slots, ring, pressure};
    tier->spill = (struct spill){context,  wanted, space, io,       journal,
                                 segments, slots,  ring,  pressure, compaction};
    tier->loads = (struct loads){context, io, segments, slots};
    tier->snapshot = (struct snapshot){context,
                                       *host,
                                       wanted,
                                       space,
                                       io,
                                       journal,
                                       {context, wanted, space, segments, slots, compaction}};
    compaction_init(compaction);
    spill_init(&tier->spill);
    snapshot_init(&tier->snapshot);
}

larder_status tier_open(struct tier **opened, struct store *store, const struct tier_plan *plan,
                        const struct tier_host *host, struct error *error)
{
    struct tier *tier = *opened = calloc(1, sizeof *tier);
    if (tier == NULL)
        return FAIL_MEMORY(error);
    struct disk_index_header *header = store->region.disk_index;
    header->bucket_count = plan->bucket_count;
    header->ring_size = plan->ring_size;
    tier->context =
        (struct tier_context){store, host->folder, host->logger, *plan, .restoring = true};
    disk_index_locate(&tier->context.index, &store->region);
    join_parts(tier, host);
    tier->hooks = (struct tier_hooks){tier,   on_spill, on_supersede,  on_unsave,
                                      on_pin, on_sweep, &header->swept};
    store->tier = &tier->hooks;

    TRY(disk_io_start(&tier->io, error));
    return segments_adopt(&tier->segments, error);
}

larder_status tier_go_live(struct tier *tier, struct error *error)
{
    TRY(snapshot_remove_restored(&tier->snapshot, error));
    segments_reopen_newest(&tier->segments);
    tier->context.restoring = false;
    tier->wanted.compaction = true;
    /* Workers are waiting to be greeted, so a large index's snapshot ends in the background. */
    uint64_t ended = snapshot_request(&tier->snapshot, SNAPSHOT_INDEX);
    while (tier->snapshot.ended < ended && tier->slots.count < QUICK_INDEX)
        tier_work_or_wait(tier);
    return LARDER_OK;
}

static void run_sync(void *segments)
{
    segments_sync(segments);
}

static void end_sync(void *segments)
{
    (void)segments;
}

larder_status tier_shut_down(struct tier *tier, void (*waiting)(void *), void *arg,
                             struct error *error)
{
    struct compaction *compaction = &tier->compaction;
    struct snapshot *snapshot = &tier->snapshot;
    tier->context.closing = tier->wanted.compaction = true;
    snapshot->contents.losses_at_closing = context_losses(&tier->context);
    compaction->final_size =
        tier->context.store->live.bytes + tier->slots.count * sizeof(struct placed);
    while (ring_used(&tier->ring) > 0 || compaction->pass != PASS_NONE || tier->wanted.compaction) {
        tier->wanted.spill = true;
        tier_work_or_wait(tier);
        waiting(arg);
    }
    compaction->final_size = 0;
    for (uint64_t ended = snapshot_request(snapshot, SNAPSHOT_FINAL); snapshot->ended < ended;
         waiting(arg))
        tier_work_or_wait(tier);

    struct job sync = {run_sync, end_sync, &tier->segments};
    for (io_thread_submit(&tier->io.snapshots, &sync); sync.busy; waiting(arg)) {
        disk_io_wait(&tier->io);
        disk_io_collect(&tier->io);
    }
    *error = snapshot->error;
    return snapshot->status;
}

void tier_remove_damaged(const struct tier *tier)
{
    segments_unlink_damaged(&tier->segments);
}

void tier_close(struct tier *tier)
{
    if (tier == NULL)
        return;
    disk_io_stop(&tier->io);
    spill_free(&tier->spill);
    segments_close(&tier->segments);
    loads_free(&tier->loads);
    compaction_free(&tier->compaction);
    snapshot_free(&tier->snapshot);
    journal_close(&tier->journal);
    segment_files_close(0);
    disk_io_close(&tier->io);
    tier->context.store->tier = NULL;
    free(tier);
}
