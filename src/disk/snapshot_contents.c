#include "disk/snapshot_contents.h"

#include <stdlib.h>

#define BLOCK_SIZE (256 * KIB)
/* While the thread compresses a block, a worker on the same core may be waiting for its answer. */
#define LIVE_BLOCK_SIZE (32 * KIB)
#define SLOTS_A_SLICE 2048
#define PLACED_A_SLICE 512
#define PREFETCH_AHEAD 16

enum progress {
    MORE,
    WAITING,
    DONE,
    NO_MEMORY
};

static enum progress put(struct snapshot *snapshot, const void *data, size_t len)
{
    return buffer_append(&snapshot->filling, data, len) ? DONE : NO_MEMORY;
}

static enum progress fill_about(struct tier *tier)
{
    return put(&tier->snapshot, &tier->snapshot.about, sizeof tier->snapshot.about);
}

/* A stamp may be left out only when the disk has nothing left for it to kill. */
static enum progress await_sweep(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    uint64_t last_kill = snapshot->about.lineage.last_kill;
    bool waits = snapshot->shares.leaves_stamps_out && !tier_await_sweep(tier, last_kill);
    snapshot->awaited_sweep = waits ? last_kill : 0;
    /* While the primary starts or stops, there is no tick to do this. */
    tier->scan.due |= waits;
    return waits ? WAITING : DONE;
}

static enum progress begin_watermarks(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    snapshot->watermarks = calloc(snapshot->shares.cell_count, sizeof *snapshot->watermarks);
    return snapshot->watermarks != NULL ? DONE : NO_MEMORY;
}

static void merge_watermark(struct snapshot *snapshot, uint64_t cell, const struct watermark *from)
{
    struct watermark *watermark = &snapshot->watermarks[cell & (snapshot->shares.cell_count - 1)];
    STORE_RELAXED(watermark->tag_wall_ms,
                  max_i64(LOAD_RELAXED(watermark->tag_wall_ms), LOAD_RELAXED(from->tag_wall_ms)));
    raise_to(&watermark->tag_killed, LOAD_RELAXED(from->tag_killed));
    raise_to(&watermark->prefix_killed, LOAD_RELAXED(from->prefix_killed));
}

static void leave_out_pinned(struct tier *tier, const struct entry *entry)
{
    tier->snapshot.idempotency_left_out += entry->name.kind == KIND_IDEMPOTENCY;
    if (entry->name.kind != KIND_TAG)
        return;
    const struct region *region = &tier->store->region;
    struct name tag = name_of(region, KIND_TAG, entry->name.ns, entry->name.key);
    struct stamp stamp;
    memcpy(&stamp, entry->value.data, sizeof stamp);
    merge_watermark(&tier->snapshot, cell_of(region, tag.hash),
                    &(struct watermark){.tag_wall_ms = stamp.wall_ms});
}

static bool save(struct tier *tier, const struct held *held, bool entries)
{
    struct snapshot *snapshot = &tier->snapshot;
    const struct entry *entry = &held->entry;
    /* A stamp or idempotency record from after the beginning is in the journal, in its proper
     * order. */
    bool wanted = entries ? entry->name.kind == KIND_ENTRY
                          : entry->name.kind != KIND_ENTRY &&
                                entry->version <= snapshot->about.lineage.last_version;
    if (!wanted || store_is_dead(tier->store, entry))
        return true;
    if (!entries && !shares_admit(&snapshot->shares, entry)) {
        leave_out_pinned(tier, entry);
        return true;
    }
    if (entry->no_disk) {
        snapshot->unsaved++;
        return true;
    }
    if (entries && held->slot != NO_SLOT)
        index_note_saved(tier->store, held);
    snapshot->filled_entries += entries;
    return item_append_record(&snapshot->filling, entry);
}

static bool block_is_full(const struct tier *tier)
{
    const struct snapshot *snapshot = &tier->snapshot;
    bool is_short = snapshot->kind == SNAPSHOT_LIVE && snapshot->filling_type == BLOCK_ENTRIES;
    return buffer_len(&snapshot->filling) >=
           min_u64(is_short ? LIVE_BLOCK_SIZE : BLOCK_SIZE, tier->plan.segment_size);
}

/* A record keeps its slot however it moves, so this meets each one once. */
static enum progress walk_index(struct tier *tier, bool entries)
{
    const struct region *region = &tier->store->region;
    uint64_t *turn = &tier->snapshot.cursor;
    uint64_t count = region->shape.bucket_count;
    uint64_t slots = count * BUCKET_SLOTS;
    for (uint64_t stop = min_u64(*turn + SLOTS_A_SLICE, slots);
         *turn < stop && !block_is_full(tier); ++*turn) {
        uint64_t slot = slot_scattered(*turn, count);
        uint64_t ahead = slot_scattered(min_u64(*turn + PREFETCH_AHEAD, slots - 1), count);
        __builtin_prefetch(region->arena + slot_offset(LOAD_RELAXED(*slot_at(region, ahead))));
        if (LOAD_RELAXED(*slot_at(region, slot)) == 0)
            continue;
        struct held held;
        index_hold(tier->store, slot, &held);
        if (!save(tier, &held, entries))
            return NO_MEMORY;
    }
    return *turn == slots ? DONE : MORE;
}

/*
 * With nothing changing, the log gives the order of use. Blocks go newest first, so that a disk
 * that is too small loses the oldest. The cursor is how far back from the head the blocks have
 * reached.
 */
static enum progress walk_log_backwards(struct tier *tier)
{
    struct store *store = tier->store;
    struct snapshot *snapshot = &tier->snapshot;
    uint64_t end = store->head - snapshot->cursor;
    uint64_t stride = min_u64(BLOCK_SIZE, tier->plan.segment_size);
    uint64_t start = sweep_record_at_or_before(store, end - min_u64(end, stride));

    struct held held;
    for (uint64_t position = start; position < end; position += held.size) {
        if (log_read(store, position, &held) && !save(tier, &held, true))
            return NO_MEMORY;
    }
    snapshot->cursor = store->head - start;
    snapshot->filled = buffer_len(&snapshot->filling) > 0;
    return start == store->tail ? DONE : MORE;
}

static enum progress fill_pinned(struct tier *tier)
{
    const struct store *store = tier->store;
    return store->live.records == store->kinds[KIND_ENTRY].records ? DONE : walk_index(tier, false);
}

static bool append_disk_prefixes(struct tier *tier)
{
    const struct header *header = tier->store->region.header;
    uint64_t words[1 + LENGTH_WORDS] = {LOAD_RELAXED(header->disk_prefix_latest)};
    size_t count = 1;
    if (words[0] <= LOAD_RELAXED(tier->disk_index.header->swept))
        return true;
    for (size_t i = 1; i < COUNT_OF(words); i++) {
        words[i] = LOAD_RELAXED(header->prefix_lengths[i - 1]);
        count = words[i] != 0 ? i + 1 : count;
    }
    return item_append(&tier->snapshot.filling, ITEM_DISK_PREFIXES,
                       (struct bytes){words, count * sizeof *words});
}

static enum progress fill_disk_stamps(struct tier *tier)
{
    const struct region *region = &tier->store->region;
    uint64_t swept = LOAD_RELAXED(tier->disk_index.header->swept);
    uint64_t per_table = region->shape.disk_stamp_count;
    uint64_t *cell = &tier->snapshot.cursor;
    uint64_t pairs[PLACED_A_SLICE][2];
    size_t count = 0;
    if (*cell == 0 && !append_disk_prefixes(tier))
        return NO_MEMORY;

    uint64_t table = *cell / per_table;
    if (LOAD_RELAXED(region->header->disk_stamps_latest[table]) <= swept)
        *cell = (table + 1) * per_table;
    for (uint64_t stop = min_u64(*cell + 32 * SLOTS_A_SLICE, (table + 1) * per_table);
         *cell < stop && count < PLACED_A_SLICE; ++*cell) {
        pairs[count][0] = LOAD_RELAXED(region->disk_stamps[*cell].hash);
        pairs[count][1] = LOAD_RELAXED(region->disk_stamps[*cell].killed);
        count += pairs[count][0] != 0 && pairs[count][1] > swept;
    }
    if (count > 0 && !item_append(&tier->snapshot.filling, ITEM_DISK_STAMPS,
                                  (struct bytes){pairs, count * sizeof *pairs}))
        return NO_MEMORY;
    return *cell == 2 * per_table ? DONE : MORE;
}

static enum progress fill_watermarks(struct tier *tier)
{
    const struct region *region = &tier->store->region;
    struct snapshot *snapshot = &tier->snapshot;
    size_t cells = snapshot->shares.cell_count;
    for (uint64_t cell = 0; cell < region->shape.cell_count; cell++)
        merge_watermark(snapshot, cell, &region->watermarks[cell]);
    /* Usually none has been raised, and then one cell can stand for them all. */
    if (words_are_zero((const uint64_t *)snapshot->watermarks,
                       cells * sizeof(struct watermark) / 8))
        cells = 1;
    return put(snapshot, snapshot->watermarks, cells * sizeof(struct watermark));
}

/* They are of use only if nothing changes after them. Those in use go last, so are forgotten last.
 */
static enum progress fill_sessions(struct tier *tier)
{
    const struct region *region = &tier->store->region;
    struct snapshot *snapshot = &tier->snapshot;
    uint64_t count = snapshot->kind == SNAPSHOT_FINAL ? region->shape.worker_count : 0;
    for (int in_use = 0; in_use <= 1; in_use++) {
        for (uint64_t i = 0; i < count; i++) {
            const struct session *session = &region->sessions[i];
            if (session->id != 0 && (region->bells[i].session != 0) == in_use &&
                put(snapshot, session, sizeof *session) == NO_MEMORY)
                return NO_MEMORY;
        }
    }
    uint64_t found = buffer_len(&snapshot->filling) / sizeof(struct session);
    uint64_t surplus = found - min_u64(found, snapshot->shares.session_count);
    buffer_consume(&snapshot->filling, surplus * sizeof(struct session));
    return DONE;
}

static enum progress fill_entries(struct tier *tier)
{
    if (tier->snapshot.kind == SNAPSHOT_INDEX)
        return DONE;
    return tier->snapshot.kind == SNAPSHOT_FINAL ? walk_log_backwards(tier)
                                                 : walk_index(tier, true);
}

/* A buffered write that began before its key was saved has to get into the journal. */
static enum progress await_drain(struct tier *tier)
{
    return tier->snapshot.kind != SNAPSHOT_LIVE ||
                   drain_await(tier->store, &tier->snapshot.drain_ticket)
               ? DONE
               : WAITING;
}

static uint64_t index_size(const struct tier *tier)
{
    return tier->count * sizeof(struct placed) * 17 / 16 +
           tier->segment_count * 2 * sizeof(struct segment) + KIB;
}

/* Room for the index is made first, so that no segment on the list has to go for it. */
static enum progress fill_segments(struct tier *tier)
{
    if (tier->snapshot.job.busy || snapshot_claim_room(tier, index_size(tier)) == ROOM_COMING ||
        (tier->snapshot.kind == SNAPSHOT_FINAL && tier->scan.mode == SCAN_DROP))
        return WAITING;
    tier->snapshot.listed = true;
    for (size_t age = 0; age < tier->segment_count; age++) {
        struct bytes segment = {segment_of(tier, tier->by_age[age]), sizeof(struct segment)};
        if (!item_append(&tier->snapshot.filling, ITEM_SEGMENT, segment))
            return NO_MEMORY;
    }
    return DONE;
}

/* What is still in the ring is journalled when it has been written. */
static enum progress fill_index(struct tier *tier)
{
    const struct disk_index *disk_index = &tier->disk_index;
    uint64_t *slot = &tier->snapshot.cursor;
    uint64_t slots = tier->count > 0 ? disk_index->bucket_count * BUCKET_SLOTS : 0;
    struct placed placed[PLACED_A_SLICE];
    size_t count = 0;

    for (uint64_t stop = min_u64(*slot + 32 * SLOTS_A_SLICE, slots);
         *slot < stop && count < PLACED_A_SLICE; ++*slot) {
        placed[count].hash = LOAD_RELAXED(*disk_index_hash(disk_index, *slot));
        if (placed[count].hash == 0)
            continue;
        placed[count].location = LOAD_RELAXED(*disk_index_location(disk_index, *slot));
        count += !(placed[count].location & LOCATION_IN_RING);
    }
    if (count > 0 && !item_append(&tier->snapshot.filling, ITEM_PLACED,
                                  (struct bytes){placed, count * sizeof *placed}))
        return NO_MEMORY;
    return *slot >= slots ? DONE : MORE;
}

static enum progress fill_end(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    uint64_t lost = snapshot->left_out + snapshot->unsaved +
                    (tier->closing ? tier_losses(tier) - tier->losses_at_closing : 0);
    return put(snapshot, &lost, sizeof lost);
}

/* Disk stamps and watermarks follow the stamps, since one that is dropped meanwhile ends up there.
 */
static const struct {
    enum block_type type;
    enum progress (*fill)(struct tier *tier);
} phases[] = {
    {BLOCK_ABOUT, fill_about},         {BLOCK_RECORDS, await_sweep},
    {BLOCK_RECORDS, begin_watermarks}, {BLOCK_RECORDS, fill_pinned},
    {BLOCK_RECORDS, fill_disk_stamps}, {BLOCK_WATERMARKS, fill_watermarks},
    {BLOCK_SESSIONS, fill_sessions},   {BLOCK_ENTRIES, fill_entries},
    {BLOCK_ENTRIES, await_drain},      {BLOCK_CHANGES, fill_segments},
    {BLOCK_CHANGES, fill_index},       {BLOCK_END, fill_end},
};

/* Nothing will want the disk after a final snapshot, so one that fits whole is held to no share. */
static uint64_t room_to_share(const struct tier *tier)
{
    uint64_t whole = shares_most_needed(tier->store) + index_size(tier) + CLOSING_ROOM +
                     2 * tier->store->region.shape.disk_stamp_count * sizeof(struct disk_stamp);
    bool fits = tier_bytes_committed(tier) + whole + whole / 16 <= tier->plan.limit;
    return tier->snapshot.kind == SNAPSHOT_FINAL && fits ? UINT64_MAX
                                                         : tier_snapshot_room(tier) - CLOSING_ROOM;
}

void contents_begin(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    const struct region *region = &tier->store->region;
    snapshot->about = (struct about){
        .is_final = snapshot->kind == SNAPSHOT_FINAL,
        .boot_id = region->header->boot_id,
        .cache_ms = region_now(region),
        .wall_ms = clock_wall_ms(),
        .tier_swept = LOAD_RELAXED(tier->disk_index.header->swept),
        .lineage = lineage_of(region),
    };
    snapshot->shares = shares_of(tier->store, room_to_share(tier));
    snapshot->idempotency_left_out = 0;
    snapshot->phase = 0;
    snapshot->cursor = 0;
    snapshot->left_out = 0;
    snapshot->unsaved = 0;
    snapshot->filled_entries = 0;
    snapshot->filled = false;
    snapshot->listed = false;
    snapshot->drain_ticket = 0;
}

bool contents_are_done(const struct snapshot *snapshot)
{
    return snapshot->phase == COUNT_OF(phases);
}

bool contents_fill(struct tier *tier)
{
    struct snapshot *snapshot = &tier->snapshot;
    store_begin(tier->store, NO_SESSION, 0);
    snapshot->filling_type = phases[snapshot->phase].type;
    enum progress progress = phases[snapshot->phase].fill(tier);
    if (progress == NO_MEMORY)
        snapshot_withdraw(tier, "out of memory");
    if (progress == DONE) {
        snapshot->phase++;
        snapshot->cursor = 0;
    }
    snapshot->filled |=
        block_is_full(tier) || (progress == DONE && buffer_len(&snapshot->filling) > 0);
    return progress != WAITING;
}
