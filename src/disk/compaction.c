#include "disk/compaction.h"

#include "base/probe.h"
#include "disk/blocks.h"
#include "disk/lookup.h"
#include "store/commit.h"

#define READ_SIZE (128 * KIB)
#define SLOTS_A_SLICE 65536

#define CREDIT_PER_BYTE 4
#define MOST_CREDIT ((int64_t)(128 * MIB))

/* Sweeps that no one is waiting for take at most one part in this many of the time. */
#define LEISURE_DIVISOR 50
#define LEAST_REST_US 20000

/* ---- What is called for --------------------------------------------------------------------- */

/* Brings each segment's mark, and the tier's, as far as it can go without reading anything. */
static void update_swept(struct compaction *compaction)
{
    const struct header *header = compaction->context->store->region.header;
    uint64_t last_kill = LOAD_RELAXED(header->last_kill);
    uint64_t swept = ring_used(compaction->ring) == 0 ? last_kill : compaction->ring->swept;
    for (size_t age = 0; age < compaction->segments->count; age++) {
        struct segment *segment =
            segment_of(compaction->segments, compaction->segments->by_age[age]);
        if (compaction->segments->by_age[age]->records == 0 ||
            (!segment->has_tags && LOAD_RELAXED(header->last_flush) <= segment->swept))
            segment->swept = last_kill;
        swept = min_u64(swept, segment->swept);
    }
    /* Pairs with the acquire in lookup_is_dead. */
    if (swept > context_swept(compaction->context))
        STORE_RELEASE(compaction->context->index.header->swept, swept);
}

static struct segment_file *find_empty(const struct compaction *compaction)
{
    for (size_t age = 0; age < compaction->segments->count; age++) {
        struct segment_file *file = compaction->segments->by_age[age];
        if (file->records == 0 && file != compaction->segments->open &&
            file != compaction->segments->being_written)
            return file;
    }
    return NULL;
}

/* The segment that has gone unswept for longest, of those not swept up to `version` or expired. */
static struct segment_file *find_unswept(const struct compaction *compaction, uint64_t version,
                                         int64_t now)
{
    struct segment_file *chosen = NULL;
    for (size_t age = 0; age < compaction->segments->count; age++) {
        struct segment_file *file = compaction->segments->by_age[age];
        const struct segment *segment = segment_of(compaction->segments, file);
        if (file->records > 0 && (segment->swept < version || now >= segment->earliest) &&
            (chosen == NULL || file->swept_turn < chosen->swept_turn))
            chosen = file;
    }
    return chosen;
}

static bool begin(struct compaction *compaction, enum pass pass, struct segment_file *file)
{
    if (file == NULL || (pass != PASS_SWEEP && file == compaction->segments->being_written))
        return false;
    if (pass != PASS_SWEEP && compaction->segments->open == file)
        compaction->segments->open = NULL;
    file->doomed |= pass == PASS_DROP;
    compaction->pass = pass;
    compaction->file = file;
    compaction->offset = pass == PASS_DROP ? 0 : sizeof(struct preamble);
    compaction->end = segment_of(compaction->segments, file)->size;
    compaction->target = compaction->context->restoring
                             ? segment_of(compaction->segments, file)->swept
                             : context_last_kill(compaction->context);
    compaction->earliest = LARDER_NEVER;
    compaction->unasked = false;
    compaction->began_us = clock_timer_us();
    buffer_clear(&compaction->window);
    return true;
}

/* Makes room at the cost of nothing live. */
static bool begin_cleaning(struct compaction *compaction)
{
    uint64_t last_kill = context_last_kill(compaction->context);
    if (!compaction->context->restoring && compaction->credit > 0 &&
        begin(compaction, PASS_SWEEP,
              find_unswept(compaction, last_kill, compaction->context->store->now))) {
        compaction->credit -= (int64_t)compaction->end;
        return true;
    }
    return begin(compaction, PASS_COMPACT, pressure_find_sparsest(compaction->pressure));
}

static bool begin_for_room(struct compaction *compaction)
{
    if (begin_cleaning(compaction))
        return true;
    if (compaction->ring->blocked && compaction->space->removing > 0)
        return false;
    return begin(compaction, PASS_DROP, compaction->segments->by_age[0]);
}

static bool begin_while_restoring(struct compaction *compaction)
{
    for (size_t age = 0; age < compaction->segments->count && !compaction->ring->blocked; age++) {
        if (compaction->segments->by_age[age]->reread)
            return begin(compaction, PASS_SWEEP, compaction->segments->by_age[age]);
    }
    return pressure_is_high(compaction->pressure, false) && begin_for_room(compaction);
}

/* Nothing more is coming, so a segment is dropped only for what cannot be written otherwise. */
static bool begin_while_closing(struct compaction *compaction)
{
    if (compaction->wanted->snapshot_sweep != 0 && !compaction->ring->blocked) {
        update_swept(compaction);
        if (begin(compaction, PASS_SWEEP,
                  find_unswept(compaction, compaction->wanted->snapshot_sweep, 0)))
            return true;
    }
    uint64_t wanted = compaction->final_size + 2 * compaction->context->plan.segment_size;
    if (compaction->final_size > 0 && !compaction->ring->blocked &&
        pressure_leaves_less_than(compaction->pressure,
                                  wanted - min_u64(wanted, compaction->space->snapshot)) &&
        begin_cleaning(compaction))
        return true;
    return compaction->segments->count > 0 && compaction->space->removing == 0 &&
           (compaction->ring->blocked || compaction->space->snapshot_wanted > 0) &&
           begin(compaction, PASS_DROP, compaction->segments->by_age[0]);
}

static bool begin_next(struct compaction *compaction)
{
    if (compaction->context->restoring)
        return begin_while_restoring(compaction);
    if (compaction->context->closing)
        return begin_while_closing(compaction);

    update_swept(compaction);
    if (begin(compaction, PASS_DROP, find_empty(compaction)))
        return true;
    /* A count must see its entries before they are dropped; any other sweep can wait its turn. */
    if (begin(compaction, PASS_SWEEP,
              find_unswept(compaction, compaction->context->store->kill_count.version, 0)))
        return true;
    if (pressure_is_high(compaction->pressure, false))
        return begin_for_room(compaction);
    if (begin(compaction, PASS_SWEEP, find_unswept(compaction, compaction->wanted->sweep, 0)))
        return true;

    uint64_t last_kill = context_last_kill(compaction->context);
    bool begun = clock_timer_us() >= compaction->rest_until_us &&
                 !PROBE_FIRES("compaction.resting") &&
                 begin(compaction, PASS_SWEEP,
                       find_unswept(compaction, last_kill, compaction->context->store->now));
    compaction->unasked = begun;
    return begun;
}

void compaction_note_append(struct compaction *compaction, const struct segment_file *file,
                            uint64_t bytes, int64_t earliest)
{
    compaction->credit =
        min_i64(compaction->credit + (int64_t)bytes * CREDIT_PER_BYTE, MOST_CREDIT);
    if (compaction->pass == PASS_SWEEP && compaction->file == file) {
        compaction->target = min_u64(compaction->target, compaction->ring->swept);
        compaction->earliest = min_i64(compaction->earliest, earliest);
    }
}

/* ---- Dropping ------------------------------------------------------------------------------- */

static void finish(struct compaction *compaction)
{
    compaction->pass = PASS_NONE;
    compaction->wanted->compaction = true;
    buffer_clear(&compaction->window);
    buffer_trim(&compaction->window, 4 * READ_SIZE);
}

/* Goes by the index, so that it needs nothing from the file. */
static void drop_some(struct compaction *compaction)
{
    const struct disk_index *disk_index = &compaction->context->index;
    uint64_t place = (uint64_t)(compaction->file - compaction->segments->files);
    uint64_t stop =
        min_u64(compaction->offset + SLOTS_A_SLICE, disk_index->bucket_count * BUCKET_SLOTS);

    for (; compaction->offset < stop && compaction->file->records > 0; compaction->offset++) {
        uint64_t location = LOAD_RELAXED(*disk_index_location(disk_index, compaction->offset));
        if (location_place(location) == place && !(location & LOCATION_IN_RING) &&
            LOAD_RELAXED(*disk_index_hash(disk_index, compaction->offset)) != 0) {
            slots_remove(compaction->slots, compaction->offset);
            compaction->context->counters.evictions++;
        }
    }
    if (compaction->file->records == 0) {
        segment_remove(compaction->segments, compaction->file);
        finish(compaction);
    }
}

/* False if that has to wait for a batch that is being written to the segment. */
static bool drop_instead(struct compaction *compaction)
{
    return begin(compaction, PASS_DROP, compaction->file);
}

/* ---- Reading -------------------------------------------------------------------------------- */

static void run_read(void *arg)
{
    struct compaction *compaction = arg;
    PROBE("compaction.reading");
    compaction->got =
        file_read(compaction->fd, compaction->window.data + compaction->window.end,
                  compaction->to_read, compaction->offset + buffer_len(&compaction->window));
}

static void end_read(void *arg)
{
    struct compaction *compaction = arg;
    if (compaction->got == (ssize_t)compaction->to_read) {
        compaction->window.end += compaction->to_read;
        return;
    }
    /* What cannot be read now might be readable later, and would then have missed this sweep. */
    segment_report(compaction->segments, compaction->file,
                   compaction->got < 0 ? "cannot be read" : "has been cut short");
    compaction->unreadable = true;
}

static bool read_more(struct compaction *compaction, uint64_t needed)
{
    uint64_t have = buffer_len(&compaction->window);
    compaction->to_read =
        min_u64(max_u64(needed - have, READ_SIZE), compaction->end - compaction->offset - have);
    compaction->fd = compaction->file->fd;
    if (!buffer_reserve(&compaction->window, compaction->to_read)) {
        /* Nothing is wrong with the segment. The next tick tries again. */
        finish(compaction);
        compaction->wanted->compaction = false;
        return false;
    }
    io_thread_submit(&compaction->io->segments, &compaction->job);
    return false;
}

/* False if the ring has no room for it yet. */
static bool visit(struct compaction *compaction, struct bytes record, uint64_t frame_len)
{
    const struct region *region = &compaction->context->store->region;
    uint64_t location =
        location_in_segment(compaction->file->number, compaction->offset, frame_len);
    struct coded coded;
    uint64_t slot;
    if (!codec_decode(record, region, &coded) ||
        !slots_find_at(compaction->slots, coded.entry.name.hash, location, &slot))
        return true;

    if (lookup_is_dead(region, &compaction->context->index, &coded.entry,
                       compaction->context->store->now))
        slots_remove_dead(compaction->slots, slot, &coded.entry);
    else if (compaction->pass == PASS_SWEEP)
        compaction->earliest = min_i64(compaction->earliest, coded.entry.expires);
    else if (ring_append(compaction->ring, coded.entry.name.hash, record))
        PROBE("compaction.moved");
    else /* One that not even an empty ring can take is dropped with the segment. */
        return ring_used(compaction->ring) == 0;
    PROBE("compaction.visited");
    return true;
}

static bool end_reading(struct compaction *compaction)
{
    if (compaction->pass == PASS_COMPACT) {
        PROBE("compaction.compacted");
        return drop_instead(compaction);
    }
    struct segment *segment = segment_of(compaction->segments, compaction->file);
    segment->swept = compaction->target;
    segment->earliest = compaction->earliest;
    compaction->file->swept_turn = ++compaction->turns;
    compaction->file->reread = false;
    int64_t now_us = clock_timer_us();
    if (compaction->unasked)
        compaction->rest_until_us =
            now_us + max_i64((now_us - compaction->began_us) * LEISURE_DIVISOR, LEAST_REST_US);
    finish(compaction);
    return true;
}

/* Works through the window. Damage is passed over a byte at a time, to the next sound frame. */
static bool read_some(struct compaction *compaction)
{
    uint64_t seed = compaction->context->store->region.seed;
    while (compaction->offset < compaction->end && compaction->file->records > 0) {
        struct bytes window = buffer_bytes(&compaction->window);
        uint64_t left = compaction->end - compaction->offset;
        uint64_t len = segment_frame_length(window);
        uint64_t needed = len > 0 && len <= left ? len : min_u64(SEGMENT_FRAME_HEADER + 1, left);
        if (window.len < needed)
            return read_more(compaction, needed);

        struct bytes record;
        if (!segment_frame_open(
                window, segment_frame_seed(seed, compaction->file->number, compaction->offset),
                &record)) {
            segment_report(compaction->segments, compaction->file, "is damaged");
            len = 1;
        } else if (!visit(compaction, record, len)) {
            compaction->wanted->spill = true;
            return compaction->ring->blocked && compaction->space->removing == 0 &&
                   drop_instead(compaction);
        }
        buffer_consume(&compaction->window, len);
        compaction->offset += len;
    }
    return end_reading(compaction);
}

bool compaction_work(struct compaction *compaction)
{
    if (compaction->job.busy || (compaction->pass == PASS_NONE && !compaction->wanted->compaction))
        return false;
    store_begin(compaction->context->store, NO_SESSION, 0);
    if (compaction->pass == PASS_NONE) {
        compaction->wanted->compaction = false;
        return begin_next(compaction);
    }
    if (compaction->unreadable) {
        compaction->unreadable = !drop_instead(compaction);
        return !compaction->unreadable;
    }
    if (compaction->pass != PASS_DROP)
        return read_some(compaction);
    drop_some(compaction);
    return true;
}

void compaction_init(struct compaction *compaction)
{
    compaction->job = (struct job){run_read, end_read, compaction};
    compaction->credit = MOST_CREDIT;
}

void compaction_free(struct compaction *compaction)
{
    buffer_free(&compaction->window);
}
