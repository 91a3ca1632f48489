/*
 * Writing stamps: one record for each tag that was invalidated and each prefix that was flushed. A
 * tag that entries merely carry has none.
 *
 * Stamps are never evicted. To stay within their budget the oldest is dropped, and only after a
 * sweep has removed every entry that it kills, so dropping revives nothing. Writing stamps pushes
 * the sweep along fast enough for that sweep to have ended by then.
 *
 * The disk cannot be pushed along like that, so a stamp that it has not been swept for lives on as
 * a disk stamp, and if there is no room for that the write waits. The one place that drops a stamp
 * decides this, so no order of invalidations can get round it. Only if the disk has stalled does
 * the stamp raise its cell's watermark instead, which kills the older entries on disk whose tags
 * share the cell.
 */
#include "store/stamps.h"

#include <stdlib.h>

#include "store/commit.h"
#include "store/fence.h"
#include "store/index.h"
#include "store/liveness.h"
#include "store/log.h"
#include "store/reader.h"
#include "store/reclaim.h"
#include "store/records.h"
#include "store/sweep.h"

uint64_t stamp_size(struct bytes ns, struct bytes key)
{
    return round_up(sizeof(struct record) + ns.len + key.len + sizeof(struct stamp), RECORD_ALIGN);
}

uint64_t stamps_limit(const struct store *store)
{
    return min_u64(store->plan.stamp_budget, store->region.shape.record_limit);
}

static uint64_t stamp_bytes(const struct store *store)
{
    return store->kinds[KIND_TAG].bytes + store->kinds[KIND_PREFIX].bytes;
}

/* Two passes, the one under way and a whole one, must fit in half the budget's worth of stamps. */
static void pace_sweep(struct store *store, uint64_t bytes)
{
    struct stamps *stamps = &store->stamps;
    uint64_t budget = store->plan.stamp_budget;
    if (stamps->written - stamps->swept < budget / 4)
        return;
    stamps->debt += bytes * (4 * store->region.shape.arena_size / budget);
    while (stamps->debt >= CHUNK_SIZE && sweep_is_due(store)) {
        sweep_step(store);
        stamps->debt -= CHUNK_SIZE;
    }
    stamps->debt %= CHUNK_SIZE;
}

static bool keep_for_disk(struct store *store, const struct name *name, uint64_t killed)
{
    /* A count needs the stamp's earlier version too, and is waiting for a sweep anyway. */
    if ((store->kill_count.version != 0 && killed >= store->kill_count.version) ||
        !disk_stamps_add(&store->stamps.on_disk, &store->region, name->hash, killed,
                         LOAD_RELAXED(*store->tier->swept)))
        return false;
    if (name->kind == KIND_PREFIX)
        raise_to(&store->region.header->disk_prefix_latest, killed);
    return true;
}

static void raise_watermark(struct store *store, const struct name *name, uint64_t killed)
{
    bool is_tag = name->kind == KIND_TAG;
    /* A prefix leaves its watermark with its namespace's empty prefix, which readers always try. */
    uint64_t hash =
        is_tag ? name->hash : name_of(&store->region, KIND_PREFIX, name->ns, bytes_of("")).hash;
    struct watermark *watermark = &store->region.watermarks[cell_of(&store->region, hash)];
    raise_to(is_tag ? &watermark->tag_killed : &watermark->prefix_killed, killed);
    store->stamps.outran_tier = true;
}

static larder_status drop(struct store *store, const struct held *held)
{
    const struct name *name = &held->entry.name;
    struct stamp stamp;
    memcpy(&stamp, held->entry.value.data, sizeof stamp);
    if (!drain_await_stamp(store, stamp.killed))
        return LARDER_BUSY;
    if (store->tier != NULL && stamp.killed > LOAD_RELAXED(*store->tier->swept) &&
        !keep_for_disk(store, name, stamp.killed)) {
        if (store->tier->sweep(store->tier->arg))
            return LARDER_BUSY;
        raise_watermark(store, name, stamp.killed);
    }
    while (stamp.killed > LOAD_RELAXED(store->region.header->swept))
        sweep_step(store);

    struct watermark *watermark = &store->region.watermarks[cell_of(&store->region, name->hash)];
    if (name->kind == KIND_TAG)
        STORE_RELAXED(watermark->tag_wall_ms,
                      max_i64(LOAD_RELAXED(watermark->tag_wall_ms), stamp.wall_ms));
    store->stamps.dropped = max_u64(store->stamps.dropped, stamp.killed);
    store->counters.stamps_dropped++;
    PROBE("stamp.floored");
    store_unlink(store, held);
    return LARDER_OK;
}

static larder_status drop_oldest(struct store *store)
{
    struct queue *queue = &store->stamps.queue;
    struct queued oldest = queue_front(queue);
    struct name tag = name_by_hash(KIND_TAG, oldest.hash);
    struct name prefix = name_by_hash(KIND_PREFIX, oldest.hash);
    struct held held;
    bool is_there = index_find(store, &tag, &held) || index_find(store, &prefix, &held);
    bool was_written_again = is_there && held.entry.version != oldest.version;
    if (is_there && !was_written_again)
        TRY(drop(store, &held));
    queue_pop(queue);
    if (was_written_again)
        queue_push(queue, oldest.hash, held.entry.version);
    return LARDER_OK;
}

larder_status stamps_make_room(struct store *store, uint64_t bytes, uint64_t count)
{
    while (stamp_bytes(store) + bytes > store->plan.stamp_budget)
        TRY(drop_oldest(store));
    TRY(reclaim_room(store, &(struct demand){.bytes = bytes, .records = count}));
    pace_sweep(store, bytes);
    store->stamps.written += bytes;
    return LARDER_OK;
}

static void stage_stamp(struct store *store, const struct name *name, uint64_t version, bool kills,
                        int64_t wall_ms)
{
    struct stamp stamp = {0};
    if (!reader_copy_fixed(&store->region, name, &stamp, sizeof stamp) && name->kind == KIND_TAG)
        stamp.wall_ms = liveness_tag_time(&store->region, name);
    stamp.wall_ms = max_i64(stamp.wall_ms, wall_ms);
    if (kills) {
        if (store->kill_count.version == 0 || stamp.killed < store->kill_count.version)
            stamp.before_count = stamp.killed;
        stamp.previous = stamp.killed;
        stamp.killed = version;
    }
    struct entry entry = {
        .name = *name,
        .value = {&stamp, sizeof stamp},
        .version = version,
        .stored = (int64_t)(version >> VERSION_TIME_SHIFT),
        .expires = LARDER_NEVER,
    };
    log_stage(store, &entry);
}

larder_status stamps_write(struct store *store, struct bytes ns, struct bytes tags,
                           enum stamping stamping, int64_t wall_ms)
{
    bool kills = stamping != STAMP_TIME_ONLY;
    uint64_t bytes = 0;
    uint64_t count = 0;
    struct bytes tag;
    for (struct bytes rest = tags; tags_next(&rest, &tag); count++)
        bytes += stamp_size(ns, tag);
    if (bytes > stamps_limit(store))
        return store_commit(store, LARDER_TOO_LARGE, (int64_t)bytes);

    TRY(stamps_make_room(store, bytes, count));
    uint64_t version = store_next_version(store);
    if (kills && count > 0)
        drain_before_kill(store, version, false);
    uint64_t ns_seed = namespace_seed(&store->region, ns);
    while (tags_next(&tags, &tag)) {
        struct name name = name_make(KIND_TAG, ns, ns_seed, tag);
        stage_stamp(store, &name, version, kills, wall_ms);
    }
    store->counters.invalidations += kills ? count : 0;
    /* A retry that reaches this primary's successor must not be told that nothing was killed. */
    store_commit(store, stamping == STAMP_KILL_COUNTED ? LARDER_UNCERTAIN : LARDER_OK, 0);
    return LARDER_OK;
}

larder_status kill_count_begin(struct store *store, struct bytes ns, struct bytes tags,
                               int64_t wall_ms)
{
    assert(store->kill_count.version == 0 && tags.len > 0);
    /* A tag and its NUL take two bytes at the least. */
    uint64_t *hashes = calloc(tags.len / 2 + 1, sizeof *hashes);
    if (hashes == NULL)
        return store_commit(store, LARDER_NO_MEMORY, 0);
    larder_status status = stamps_write(store, ns, tags, STAMP_KILL_COUNTED, wall_ms);
    if (status != LARDER_OK) {
        free(hashes);
        return status;
    }
    kill_count_watch(store, ns, tags, hashes);
    return LARDER_OK;
}

larder_status stamps_flush(struct store *store, struct bytes ns, struct bytes prefix,
                           int64_t wall_ms)
{
    uint64_t bytes = stamp_size(ns, prefix);
    if (bytes > stamps_limit(store))
        return store_commit(store, LARDER_TOO_LARGE, (int64_t)bytes);

    TRY(stamps_make_room(store, bytes, 1));
    struct name name = name_of(&store->region, KIND_PREFIX, ns, prefix);
    uint64_t version = store_next_version(store);
    drain_before_kill(store, version, true);
    stage_stamp(store, &name, version, true, wall_ms);
    return store_commit(store, LARDER_OK, 0);
}
