/*
 * Writing stamps: one record for each tag that was invalidated and each prefix that was flushed. A
 * tag that entries merely carry has none.
 *
 * Stamps are never evicted. To stay within their budget the oldest is dropped, and only after a
 * sweep has removed every entry that it kills, so dropping revives nothing. Writing stamps pushes
 * the sweep along fast enough for that sweep to have ended by then.
 *
 * The disk cannot be pushed along like that, so the primary makes such a write wait for its sweep.
 * If the disk has stalled, a stamp that it has not been swept for raises its cell's floor instead,
 * which kills the older entries on disk whose tags share the cell.
 */
#include "store/store.h"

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

void stamps_leave_floor(struct store *store, const struct entry *entry)
{
    bool is_tag = entry->name.kind == KIND_TAG;
    /* A prefix leaves its floor with its namespace's empty prefix, which readers always try. */
    uint64_t hash = is_tag
                        ? entry->name.hash
                        : name_of(&store->region, KIND_PREFIX, entry->name.ns, bytes_of("")).hash;
    struct floor *floor = &store->region.floors[cell_of(&store->region, hash)];
    struct stamp stamp;
    memcpy(&stamp, entry->value.data, sizeof stamp);
    if (is_tag)
        STORE_RELAXED(floor->tag_wall_ms, max_i64(LOAD_RELAXED(floor->tag_wall_ms), stamp.wall_ms));
    if (store->tier != NULL && stamp.killed > LOAD_RELAXED(*store->tier->swept)) {
        raise_to(is_tag ? &floor->tag_killed : &floor->prefix_killed, stamp.killed);
        store->stamps.outran_tier = true;
    }
    store->stamps.dropped = max_u64(store->stamps.dropped, stamp.killed);
    store->counters.stamps_dropped++;
}

static bool tier_is_behind(const struct store *store, uint64_t place)
{
    const struct queue *queue = &store->stamps.queue;
    uint64_t last_kill = LOAD_RELAXED(store->region.header->last_kill);
    uint64_t version = place < queue->len
                           ? queue->items[(queue->front + place) % queue->capacity].version
                           : last_kill;
    return min_u64(version, last_kill) > LOAD_RELAXED(*store->tier->swept);
}

bool stamps_press_on_tier(const struct store *store)
{
    return stamp_bytes(store) > store->plan.stamp_budget / 2 &&
           tier_is_behind(store, store->stamps.queue.len / 2);
}

bool stamps_would_outrun_tier(const struct store *store, uint64_t bytes)
{
    uint64_t total = stamp_bytes(store) + bytes;
    if (total <= store->plan.stamp_budget)
        return false;
    /* The margin is for stamps that were written again, and so are passed over. */
    uint64_t dropped =
        (total - store->plan.stamp_budget) / stamp_size((struct bytes){0}, (struct bytes){0});
    return tier_is_behind(store, dropped + store->stamps.queue.len / 8 + 1);
}

static void drop_oldest(struct store *store)
{
    struct queued oldest = queue_pop(&store->stamps.queue);
    struct name tag = name_by_hash(KIND_TAG, oldest.hash);
    struct name prefix = name_by_hash(KIND_PREFIX, oldest.hash);
    struct held held;
    if (!index_find(store, &tag, &held) && !index_find(store, &prefix, &held))
        return;
    if (held.entry.version != oldest.version) {
        queue_push(&store->stamps.queue, oldest.hash, held.entry.version);
        return;
    }

    struct stamp stamp;
    memcpy(&stamp, held.entry.value.data, sizeof stamp);
    while (stamp.killed > LOAD_RELAXED(store->region.header->swept))
        sweep_step(store);
    stamps_leave_floor(store, &held.entry);
    PROBE("stamp.floored");
    store_unlink(store, &held);
}

void stamps_make_room(struct store *store, uint64_t bytes, uint64_t count)
{
    pace_sweep(store, bytes);
    while (stamp_bytes(store) + bytes > store->plan.stamp_budget)
        drop_oldest(store);
    reclaim_room(store, &(struct demand){.bytes = bytes, .records = count});
    store->stamps.written += bytes;
}

static void stage_stamp(struct store *store, const struct name *name, uint64_t version, bool kills,
                        int64_t wall_ms)
{
    struct stamp stamp = {0};
    if (!reader_copy_fixed(&store->region, name, &stamp, sizeof stamp) && name->kind == KIND_TAG)
        stamp.wall_ms = verdict_tag_time(&store->region, name);
    stamp.wall_ms = max_i64(stamp.wall_ms, wall_ms);
    if (kills) {
        if (store->census.version == 0 || stamp.killed < store->census.version)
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

    stamps_make_room(store, bytes, count);
    uint64_t version = store_next_version(store);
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

larder_status stamps_flush(struct store *store, struct bytes ns, struct bytes prefix,
                           int64_t wall_ms)
{
    uint64_t bytes = stamp_size(ns, prefix);
    if (bytes > stamps_limit(store))
        return store_commit(store, LARDER_TOO_LARGE, (int64_t)bytes);

    stamps_make_room(store, bytes, 1);
    struct name name = name_of(&store->region, KIND_PREFIX, ns, prefix);
    stage_stamp(store, &name, store_next_version(store), true, wall_ms);
    return store_commit(store, LARDER_OK, 0);
}
