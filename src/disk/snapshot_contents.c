#include "disk/snapshot_contents.h"

#include <stdlib.h>

#include "store/commit.h"
#include "store/fence.h"
#include "store/import.h"
#include "store/index.h"
#include "store/log.h"
#include "store/records.h"
#include "store/sweep.h"

#define BLOCK_SIZE (256 * KIB)
/* While the thread compresses a block, a worker on the same core may be waiting for its answer. */
#define LIVE_BLOCK_SIZE (32 * KIB)
#define SLOTS_A_SLICE 2048
#define PLACED_A_SLICE 512
#define PREFETCH_AHEAD 16

static enum progress put(struct snapshot_contents *contents, const void *data, size_t len)
{
    return buffer_append(&contents->filling, data, len) ? DONE : NO_MEMORY;
}

static enum progress fill_about(struct snapshot_contents *contents)
{
    return put(contents, &contents->about, sizeof contents->about);
}

/* A stamp may be left out only when the disk has nothing left for it to kill. */
static enum progress await_sweep(struct snapshot_contents *contents)
{
    uint64_t last_kill = contents->about.lineage.last_kill;
    bool waits = contents->budget.leaves_stamps_out &&
                 !want_sweep(contents->wanted, contents->context, last_kill);
    contents->wanted->snapshot_sweep = waits ? last_kill : 0;
    /* While the primary starts or stops, there is no tick to do this. */
    contents->wanted->compaction |= waits;
    return waits ? WAITING : DONE;
}

static enum progress begin_watermarks(struct snapshot_contents *contents)
{
    contents->watermarks = calloc(contents->budget.cell_count, sizeof *contents->watermarks);
    return contents->watermarks != NULL ? DONE : NO_MEMORY;
}

static void merge_watermark(struct snapshot_contents *contents, uint64_t cell,
                            const struct watermark *from)
{
    struct watermark *watermark = &contents->watermarks[cell & (contents->budget.cell_count - 1)];
    STORE_RELAXED(watermark->tag_wall_ms,
                  max_i64(LOAD_RELAXED(watermark->tag_wall_ms), LOAD_RELAXED(from->tag_wall_ms)));
    raise_to(&watermark->tag_killed, LOAD_RELAXED(from->tag_killed));
    raise_to(&watermark->prefix_killed, LOAD_RELAXED(from->prefix_killed));
}

static void leave_out_pinned(struct snapshot_contents *contents, const struct entry *entry)
{
    contents->idempotency_left_out += entry->name.kind == KIND_IDEMPOTENCY;
    if (entry->name.kind != KIND_TAG)
        return;
    const struct region *region = &contents->context->store->region;
    struct name tag = name_of(region, KIND_TAG, entry->name.ns, entry->name.key);
    struct stamp stamp;
    memcpy(&stamp, entry->value.data, sizeof stamp);
    merge_watermark(contents, cell_of(region, tag.hash),
                    &(struct watermark){.tag_wall_ms = stamp.wall_ms});
}

static bool save(struct snapshot_contents *contents, const struct held *held, bool entries)
{
    const struct entry *entry = &held->entry;
    /* A later stamp or idempotency record is in the journal, in its proper order. */
    bool wanted = entries ? entry->name.kind == KIND_ENTRY
                          : entry->name.kind != KIND_ENTRY &&
                                entry->version <= contents->about.lineage.last_version;
    if (!wanted || store_is_dead(contents->context->store, entry))
        return true;
    if (!entries && !budget_admit(&contents->budget, entry)) {
        leave_out_pinned(contents, entry);
        return true;
    }
    if (entry->no_disk) {
        contents->unsaved++;
        return true;
    }
    if (entries && held->slot != NO_SLOT)
        index_note_saved(contents->context->store, held);
    contents->filled_entries += entries;
    return item_append_record(&contents->filling, entry);
}

static bool block_is_full(const struct snapshot_contents *contents)
{
    bool is_short = contents->kind == SNAPSHOT_LIVE && contents->filling_type == BLOCK_ENTRIES;
    return buffer_len(&contents->filling) >=
           min_u64(is_short ? LIVE_BLOCK_SIZE : BLOCK_SIZE, contents->context->plan.segment_size);
}

/* A record keeps its slot however it moves, so this meets each one once. */
static enum progress walk_index(struct snapshot_contents *contents, bool entries)
{
    const struct region *region = &contents->context->store->region;
    uint64_t *turn = &contents->cursor;
    uint64_t count = region->shape.bucket_count;
    uint64_t slots = count * BUCKET_SLOTS;
    for (uint64_t stop = min_u64(*turn + SLOTS_A_SLICE, slots);
         *turn < stop && !block_is_full(contents); ++*turn) {
        uint64_t slot = slot_scattered(*turn, count);
        uint64_t ahead = slot_scattered(min_u64(*turn + PREFETCH_AHEAD, slots - 1), count);
        __builtin_prefetch(region->arena + slot_offset(LOAD_RELAXED(*slot_at(region, ahead))));
        if (LOAD_RELAXED(*slot_at(region, slot)) == 0)
            continue;
        struct held held;
        index_hold(contents->context->store, slot, &held);
        if (!save(contents, &held, entries))
            return NO_MEMORY;
    }
    return *turn == slots ? DONE : MORE;
}

/*
 * With nothing changing, the log gives the order of use. Blocks go newest first, so that a disk
 * that is too small loses the oldest. The cursor is how far back from the head the blocks have
 * reached.
 */
static enum progress walk_log_backwards(struct snapshot_contents *contents)
{
    struct store *store = contents->context->store;
    uint64_t end = store->head - contents->cursor;
    uint64_t stride = min_u64(BLOCK_SIZE, contents->context->plan.segment_size);
    uint64_t start = sweep_record_at_or_before(store, end - min_u64(end, stride));

    struct held held;
    for (uint64_t position = start; position < end; position += held.size) {
        if (log_read(store, position, &held) && !save(contents, &held, true))
            return NO_MEMORY;
    }
    contents->cursor = store->head - start;
    contents->filled = buffer_len(&contents->filling) > 0;
    return start == store->tail ? DONE : MORE;
}

static enum progress fill_pinned(struct snapshot_contents *contents)
{
    const struct store *store = contents->context->store;
    return store->live.records == store->kinds[KIND_ENTRY].records ? DONE
                                                                   : walk_index(contents, false);
}

static bool append_disk_prefixes(struct snapshot_contents *contents)
{
    const struct header *header = contents->context->store->region.header;
    uint64_t words[1 + LENGTH_WORDS] = {LOAD_RELAXED(header->disk_prefix_latest)};
    size_t count = 1;
    if (words[0] <= context_swept(contents->context))
        return true;
    for (size_t i = 1; i < COUNT_OF(words); i++) {
        words[i] = LOAD_RELAXED(header->prefix_lengths[i - 1]);
        count = words[i] != 0 ? i + 1 : count;
    }
    return item_append(&contents->filling, ITEM_DISK_PREFIXES,
                       (struct bytes){words, count * sizeof *words});
}

static enum progress fill_disk_stamps(struct snapshot_contents *contents)
{
    const struct region *region = &contents->context->store->region;
    uint64_t swept = context_swept(contents->context);
    uint64_t per_table = region->shape.disk_stamp_count;
    uint64_t *cell = &contents->cursor;
    uint64_t pairs[PLACED_A_SLICE][2];
    size_t count = 0;
    if (*cell == 0 && !append_disk_prefixes(contents))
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
    if (count > 0 && !item_append(&contents->filling, ITEM_DISK_STAMPS,
                                  (struct bytes){pairs, count * sizeof *pairs}))
        return NO_MEMORY;
    return *cell == 2 * per_table ? DONE : MORE;
}

static enum progress fill_watermarks(struct snapshot_contents *contents)
{
    const struct region *region = &contents->context->store->region;
    size_t cells = contents->budget.cell_count;
    for (uint64_t cell = 0; cell < region->shape.cell_count; cell++)
        merge_watermark(contents, cell, &region->watermarks[cell]);
    /* Usually none has been raised, and then one cell can stand for them all. */
    if (words_are_zero((const uint64_t *)contents->watermarks,
                       cells * sizeof(struct watermark) / 8))
        cells = 1;
    return put(contents, contents->watermarks, cells * sizeof(struct watermark));
}

/* Only a final snapshot has sessions. Those in use go last, so are forgotten last. */
static enum progress fill_sessions(struct snapshot_contents *contents)
{
    const struct region *region = &contents->context->store->region;
    uint64_t count = contents->kind == SNAPSHOT_FINAL ? region->shape.worker_count : 0;
    for (int in_use = 0; in_use <= 1; in_use++) {
        for (uint64_t i = 0; i < count; i++) {
            const struct session *session = &region->sessions[i];
            if (session->id != 0 && (region->bells[i].session != 0) == in_use &&
                put(contents, session, sizeof *session) == NO_MEMORY)
                return NO_MEMORY;
        }
    }
    uint64_t found = buffer_len(&contents->filling) / sizeof(struct session);
    uint64_t surplus = found - min_u64(found, contents->budget.session_count);
    buffer_consume(&contents->filling, surplus * sizeof(struct session));
    return DONE;
}

static enum progress fill_entries(struct snapshot_contents *contents)
{
    if (contents->kind == SNAPSHOT_INDEX)
        return DONE;
    return contents->kind == SNAPSHOT_FINAL ? walk_log_backwards(contents)
                                            : walk_index(contents, true);
}

/* A buffered write that began before its key was saved has to get into the journal. */
static enum progress await_drain(struct snapshot_contents *contents)
{
    return contents->kind != SNAPSHOT_LIVE ||
                   drain_await(contents->context->store, &contents->drain_ticket)
               ? DONE
               : WAITING;
}

enum room contents_claim_room(struct snapshot_contents *contents, uint64_t bytes)
{
    bool fits = space_has_room(contents->space, bytes);
    contents->space->snapshot_wanted = fits ? 0 : bytes;
    if (fits)
        return ROOM_FOUND;
    if (contents->segments->count == 0 && contents->space->removing == 0)
        return ROOM_NONE;
    contents->wanted->compaction = true;
    return ROOM_COMING;
}

static uint64_t index_size(const struct snapshot_contents *contents)
{
    return contents->slots->count * sizeof(struct placed) * 17 / 16 +
           contents->segments->count * 2 * sizeof(struct segment) + KIB;
}

/* Room for the index is made first, so that no segment on the list has to go for it. */
static enum progress fill_segments(struct snapshot_contents *contents)
{
    if (contents->writer->busy ||
        contents_claim_room(contents, index_size(contents)) == ROOM_COMING ||
        (contents->kind == SNAPSHOT_FINAL && contents->compaction->pass == PASS_DROP))
        return WAITING;
    contents->listed = true;
    for (size_t age = 0; age < contents->segments->count; age++) {
        struct bytes segment = {segment_of(contents->segments, contents->segments->by_age[age]),
                                sizeof(struct segment)};
        if (!item_append(&contents->filling, ITEM_SEGMENT, segment))
            return NO_MEMORY;
    }
    return DONE;
}

/* What is still in the ring is journalled when it has been written. */
static enum progress fill_index(struct snapshot_contents *contents)
{
    const struct disk_index *disk_index = &contents->context->index;
    uint64_t *slot = &contents->cursor;
    uint64_t slots = contents->slots->count > 0 ? disk_index->bucket_count * BUCKET_SLOTS : 0;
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
    if (count > 0 && !item_append(&contents->filling, ITEM_PLACED,
                                  (struct bytes){placed, count * sizeof *placed}))
        return NO_MEMORY;
    return *slot >= slots ? DONE : MORE;
}

static enum progress fill_end(struct snapshot_contents *contents)
{
    uint64_t lost = contents->left_out + contents->unsaved +
                    (contents->context->closing
                         ? context_losses(contents->context) - contents->losses_at_closing
                         : 0);
    return put(contents, &lost, sizeof lost);
}

/* Disk stamps and watermarks follow the stamps, since one dropped meanwhile ends up in them. */
static const struct {
    enum block_type type;
    enum progress (*fill)(struct snapshot_contents *contents);
} phases[] = {
    {BLOCK_ABOUT, fill_about},         {BLOCK_RECORDS, await_sweep},
    {BLOCK_RECORDS, begin_watermarks}, {BLOCK_RECORDS, fill_pinned},
    {BLOCK_RECORDS, fill_disk_stamps}, {BLOCK_WATERMARKS, fill_watermarks},
    {BLOCK_SESSIONS, fill_sessions},   {BLOCK_ENTRIES, fill_entries},
    {BLOCK_ENTRIES, await_drain},      {BLOCK_CHANGES, fill_segments},
    {BLOCK_CHANGES, fill_index},       {BLOCK_END, fill_end},
};

/* Nothing will want the disk after a final snapshot, so one that fits whole is held to no quota. */
static uint64_t room_to_divide(const struct snapshot_contents *contents)
{
    uint64_t whole =
        budget_most_needed(contents->context->store) + index_size(contents) + CLOSING_ROOM +
        2 * contents->context->store->region.shape.disk_stamp_count * sizeof(struct disk_stamp);
    bool fits = space_has_room(contents->space, whole + whole / 16);
    return contents->kind == SNAPSHOT_FINAL && fits
               ? UINT64_MAX
               : space_for_snapshot(contents->space) - CLOSING_ROOM;
}

void contents_begin(struct snapshot_contents *contents, enum snapshot_kind kind)
{
    contents->kind = kind;
    const struct region *region = &contents->context->store->region;
    contents->about = (struct about){
        .is_final = contents->kind == SNAPSHOT_FINAL,
        .boot_id = region->header->boot_id,
        .cache_ms = region_now(region),
        .wall_ms = clock_wall_ms(),
        .tier_swept = context_swept(contents->context),
        .lineage = lineage_of(region),
    };
    contents->budget = budget_of(contents->context->store, room_to_divide(contents));
    contents->idempotency_left_out = 0;
    contents->phase = 0;
    contents->cursor = 0;
    contents->left_out = 0;
    contents->unsaved = 0;
    contents->filled_entries = 0;
    contents->filled = false;
    contents->listed = false;
    contents->drain_ticket = 0;
}

bool contents_are_done(const struct snapshot_contents *contents)
{
    return contents->phase == COUNT_OF(phases);
}

enum progress contents_fill(struct snapshot_contents *contents)
{
    store_begin(contents->context->store, NO_SESSION, 0);
    contents->filling_type = phases[contents->phase].type;
    enum progress progress = phases[contents->phase].fill(contents);
    if (progress == DONE) {
        contents->phase++;
        contents->cursor = 0;
    }
    contents->filled |=
        block_is_full(contents) || (progress == DONE && buffer_len(&contents->filling) > 0);
    return progress;
}

void contents_free(struct snapshot_contents *contents)
{
    buffer_free(&contents->filling);
    free(contents->watermarks);
    contents->watermarks = NULL;
}
