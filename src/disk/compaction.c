/*
 * Going through one segment at a time, to keep the disk within its limit and free of the dead.
 *
 * When room is short, in this order: a segment with nothing indexed is removed; one that may hold
 * dead entries is swept; one that is at least a quarter dead is compacted; the oldest is dropped.
 * With room to spare, segments are swept for whoever is waiting, and otherwise at leisure.
 *
 * Limit: sweeping for room is paid for by what is written, so that a large tier under constant
 * invalidation is not read over and over. Without credit, the oldest goes although others are dead.
 */
#include "disk/tier.h"

#define READ_SIZE (128 * KIB)
#define SLOTS_A_SLICE 65536
#define MOST_SEGMENTS (SEGMENT_TABLE * 3 / 4)

#define CREDIT_PER_BYTE 4
#define MOST_CREDIT ((int64_t)(128 * MIB))

/* Sweeps that no one is waiting for take at most one part in this many of the time. */
#define LEISURE_SHARE 50
#define LEAST_REST_US 20000

/* ---- What is called for --------------------------------------------------------------------- */

static bool is_being_written(const struct tier *tier, const struct segment_file *file)
{
    return tier->spill.job.busy && tier->spill.batch.file == file;
}

/* The one to compact, or NULL if that would not help. */
static struct segment_file *find_sparsest(const struct tier *tier)
{
    struct segment_file *chosen = NULL;
    double least = 0.75;
    if (tier->replaying || tier->spill.retry_us != 0 || slots_fuller_than(tier, 28))
        return NULL;
    for (size_t age = 0; age < tier->segment_count; age++) {
        struct segment_file *file = tier->by_age[age];
        double share = (double)file->live / (double)(segment_of(tier, file)->size + 1);
        if (share <= least && file != tier->spill.open && !is_being_written(tier, file)) {
            least = share;
            chosen = file;
        }
    }
    return chosen;
}

static bool has_less_free_than(const struct tier *tier, uint64_t bytes)
{
    uint64_t coming = tier->spill.head - tier->spill.tail + tier->snapshot.room_wanted;
    return tier_bytes_committed(tier) - tier->removing_bytes + coming + bytes > tier->plan.limit;
}

static bool disk_is_pressed(const struct tier *tier, bool nearly)
{
    /* A crash in a restore loses what that has moved, so it keeps just the room to compact in. */
    if (tier->restoring)
        return has_less_free_than(tier, 0) ||
               (has_less_free_than(tier, tier->plan.segment_size * 3 / 2) &&
                find_sparsest(tier) != NULL);
    const struct store *store = tier->store;
    uint64_t largest = max_u64(store->largest[0], store->largest[1]);
    uint64_t headroom = min_u64(4 * tier->plan.segment_size + 2 * largest, tier->plan.limit / 2);
    return has_less_free_than(tier, nearly ? headroom / 2 : headroom);
}

bool scan_is_pressed(const struct tier *tier, bool nearly)
{
    return tier->segment_count > 0 &&
           (disk_is_pressed(tier, nearly) || slots_fuller_than(tier, nearly ? 29 : 28) ||
            (!nearly && (tier->spill.blocked || tier->segment_count > MOST_SEGMENTS)));
}

/* Brings each segment's mark, and the tier's, as far as it can go without reading anything. */
static void update_swept(struct tier *tier)
{
    const struct header *header = tier->store->region.header;
    uint64_t last_kill = LOAD_RELAXED(header->last_kill);
    uint64_t swept = tier->spill.tail == tier->spill.head ? last_kill : tier->spill.swept;
    for (size_t age = 0; age < tier->segment_count; age++) {
        struct segment *segment = segment_of(tier, tier->by_age[age]);
        if (tier->by_age[age]->records == 0 ||
            (!segment->has_tags && LOAD_RELAXED(header->last_flush) <= segment->swept))
            segment->swept = last_kill;
        swept = min_u64(swept, segment->swept);
    }
    /* Pairs with the acquire in lookup_is_dead. */
    if (swept > LOAD_RELAXED(tier->disk_index.header->swept))
        STORE_RELEASE(tier->disk_index.header->swept, swept);
}

static struct segment_file *find_empty(const struct tier *tier)
{
    for (size_t age = 0; age < tier->segment_count; age++) {
        struct segment_file *file = tier->by_age[age];
        if (file->records == 0 && file != tier->spill.open && !is_being_written(tier, file))
            return file;
    }
    return NULL;
}

/* The segment that has gone unswept for longest, of those not swept up to `version` or expired. */
static struct segment_file *find_unswept(const struct tier *tier, uint64_t version, int64_t now)
{
    struct segment_file *chosen = NULL;
    for (size_t age = 0; age < tier->segment_count; age++) {
        struct segment_file *file = tier->by_age[age];
        const struct segment *segment = segment_of(tier, file);
        if (file->records > 0 && (segment->swept < version || now >= segment->earliest) &&
            (chosen == NULL || file->swept_turn < chosen->swept_turn))
            chosen = file;
    }
    return chosen;
}

static bool begin(struct tier *tier, enum scan_mode mode, struct segment_file *file)
{
    struct scan *scan = &tier->scan;
    if (file == NULL || (mode != SCAN_SWEEP && is_being_written(tier, file)))
        return false;
    if (mode != SCAN_SWEEP && tier->spill.open == file)
        tier->spill.open = NULL;
    file->doomed |= mode == SCAN_DROP;
    scan->mode = mode;
    scan->file = file;
    scan->offset = mode == SCAN_DROP ? 0 : sizeof(struct preamble);
    scan->end = segment_of(tier, file)->size;
    scan->target = tier->restoring ? segment_of(tier, file)->swept
                                   : LOAD_RELAXED(tier->store->region.header->last_kill);
    scan->earliest = LARDER_NEVER;
    scan->unasked = false;
    scan->began_us = clock_timer_us();
    buffer_clear(&scan->window);
    return true;
}

/* Makes room at the cost of nothing live. */
static bool begin_cleaning(struct tier *tier)
{
    struct scan *scan = &tier->scan;
    uint64_t last_kill = LOAD_RELAXED(tier->store->region.header->last_kill);
    if (!tier->restoring && scan->credit > 0 &&
        begin(tier, SCAN_SWEEP, find_unswept(tier, last_kill, tier->store->now))) {
        scan->credit -= (int64_t)scan->end;
        return true;
    }
    return begin(tier, SCAN_COMPACT, find_sparsest(tier));
}

static bool begin_for_room(struct tier *tier)
{
    if (begin_cleaning(tier))
        return true;
    if (tier->spill.blocked && tier->removing_bytes > 0)
        return false;
    return begin(tier, SCAN_DROP, tier->by_age[0]);
}

static bool begin_while_restoring(struct tier *tier)
{
    for (size_t age = 0; age < tier->segment_count && !tier->spill.blocked; age++) {
        if (tier->by_age[age]->reread)
            return begin(tier, SCAN_SWEEP, tier->by_age[age]);
    }
    return scan_is_pressed(tier, false) && begin_for_room(tier);
}

/* Nothing more is coming, so a segment is dropped only for what cannot be written otherwise. */
static bool begin_while_closing(struct tier *tier)
{
    if (tier->snapshot.awaited_sweep != 0 && !tier->spill.blocked) {
        update_swept(tier);
        if (begin(tier, SCAN_SWEEP, find_unswept(tier, tier->snapshot.awaited_sweep, 0)))
            return true;
    }
    uint64_t wanted = tier->final_size + 2 * tier->plan.segment_size;
    if (tier->final_size > 0 && !tier->spill.blocked &&
        has_less_free_than(tier, wanted - min_u64(wanted, tier->snapshot.size)) &&
        begin_cleaning(tier))
        return true;
    return tier->segment_count > 0 && tier->removing_bytes == 0 &&
           (tier->spill.blocked || tier->snapshot.room_wanted > 0) &&
           begin(tier, SCAN_DROP, tier->by_age[0]);
}

static bool begin_next(struct tier *tier)
{
    struct scan *scan = &tier->scan;
    if (tier->restoring)
        return begin_while_restoring(tier);
    if (tier->closing)
        return begin_while_closing(tier);

    update_swept(tier);
    if (begin(tier, SCAN_DROP, find_empty(tier)))
        return true;
    /* A count must see its entries before they are dropped; any other sweep can wait its turn. */
    if (begin(tier, SCAN_SWEEP, find_unswept(tier, tier->store->kill_count.version, 0)))
        return true;
    if (scan_is_pressed(tier, false))
        return begin_for_room(tier);
    if (begin(tier, SCAN_SWEEP, find_unswept(tier, tier->sweep_wanted, 0)))
        return true;

    uint64_t last_kill = LOAD_RELAXED(tier->store->region.header->last_kill);
    bool begun = clock_timer_us() >= scan->rest_until_us && !PROBE_FIRES("scan.resting") &&
                 begin(tier, SCAN_SWEEP, find_unswept(tier, last_kill, tier->store->now));
    scan->unasked = begun;
    return begun;
}

void scan_note_append(struct tier *tier, const struct segment_file *file, uint64_t bytes)
{
    struct scan *scan = &tier->scan;
    scan->credit = min_i64(scan->credit + (int64_t)bytes * CREDIT_PER_BYTE, MOST_CREDIT);
    if (scan->mode == SCAN_SWEEP && scan->file == file) {
        scan->target = min_u64(scan->target, tier->spill.swept);
        scan->earliest = min_i64(scan->earliest, tier->spill.batch.earliest);
    }
}

/* ---- Dropping ------------------------------------------------------------------------------- */

static void finish(struct tier *tier)
{
    tier->scan.mode = SCAN_NONE;
    tier->scan.due = true;
    buffer_clear(&tier->scan.window);
    buffer_trim(&tier->scan.window, 4 * READ_SIZE);
}

/* Goes by the index, so that it needs nothing from the file. */
static void drop_some(struct tier *tier)
{
    struct scan *scan = &tier->scan;
    const struct disk_index *disk_index = &tier->disk_index;
    uint64_t place = (uint64_t)(scan->file - tier->files);
    uint64_t stop = min_u64(scan->offset + SLOTS_A_SLICE, disk_index->bucket_count * BUCKET_SLOTS);

    for (; scan->offset < stop && scan->file->records > 0; scan->offset++) {
        uint64_t location = LOAD_RELAXED(*disk_index_location(disk_index, scan->offset));
        if (location_place(location) == place && !(location & LOCATION_IN_RING) &&
            LOAD_RELAXED(*disk_index_hash(disk_index, scan->offset)) != 0) {
            slots_remove(tier, scan->offset);
            tier->counters.evictions++;
        }
    }
    if (scan->file->records == 0) {
        segment_remove(tier, scan->file);
        finish(tier);
    }
}

/* False if that has to wait for a batch that is being written to the segment. */
static bool drop_instead(struct tier *tier)
{
    return begin(tier, SCAN_DROP, tier->scan.file);
}

/* ---- Reading -------------------------------------------------------------------------------- */

static void run_read(void *arg)
{
    struct scan *scan = &((struct tier *)arg)->scan;
    PROBE("scan.reading");
    scan->got = file_read(scan->fd, scan->window.data + scan->window.end, scan->wanted,
                          scan->offset + buffer_len(&scan->window));
}

static void end_read(void *arg)
{
    struct tier *tier = arg;
    struct scan *scan = &tier->scan;
    if (scan->got == (ssize_t)scan->wanted) {
        scan->window.end += scan->wanted;
        return;
    }
    /* What cannot be read now might be readable later, and would then have missed this sweep. */
    segment_report(tier, scan->file, scan->got < 0 ? "cannot be read" : "has been cut short");
    scan->unreadable = true;
}

static bool read_more(struct tier *tier, uint64_t needed)
{
    struct scan *scan = &tier->scan;
    uint64_t have = buffer_len(&scan->window);
    scan->wanted = min_u64(max_u64(needed - have, READ_SIZE), scan->end - scan->offset - have);
    scan->fd = scan->file->fd;
    if (!buffer_reserve(&scan->window, scan->wanted)) {
        /* Nothing is wrong with the segment. The next tick tries again. */
        finish(tier);
        scan->due = false;
        return false;
    }
    io_thread_submit(&tier->io, &scan->job);
    return false;
}

/* False if the ring has no room for it yet. */
static bool visit(struct tier *tier, struct bytes record, uint64_t frame_len)
{
    struct scan *scan = &tier->scan;
    const struct region *region = &tier->store->region;
    uint64_t location = location_in_segment(scan->file->number, scan->offset, frame_len);
    struct coded coded;
    uint64_t slot;
    if (!codec_decode(record, region, &coded) ||
        !slots_find_at(tier, coded.entry.name.hash, location, &slot))
        return true;

    if (lookup_is_dead(region, &tier->disk_index, &coded.entry, tier->store->now))
        slots_remove_dead(tier, slot, &coded.entry);
    else if (scan->mode == SCAN_SWEEP)
        scan->earliest = min_i64(scan->earliest, coded.entry.expires);
    else if (spill_record(tier, coded.entry.name.hash, record))
        PROBE("scan.moved");
    else /* One that not even an empty ring can take is dropped with the segment. */
        return tier->spill.tail == tier->spill.head;
    PROBE("scan.visited");
    return true;
}

static bool end_reading(struct tier *tier)
{
    struct scan *scan = &tier->scan;
    if (scan->mode == SCAN_COMPACT) {
        PROBE("scan.compacted");
        return drop_instead(tier);
    }
    struct segment *segment = segment_of(tier, scan->file);
    segment->swept = scan->target;
    segment->earliest = scan->earliest;
    scan->file->swept_turn = ++scan->turns;
    scan->file->reread = false;
    int64_t now_us = clock_timer_us();
    if (scan->unasked)
        scan->rest_until_us =
            now_us + max_i64((now_us - scan->began_us) * LEISURE_SHARE, LEAST_REST_US);
    finish(tier);
    return true;
}

/* Works through the window. A damaged frame is passed over a byte at a time, to the next sound one.
 */
static bool read_some(struct tier *tier)
{
    struct scan *scan = &tier->scan;
    uint64_t seed = tier->store->region.seed;
    while (scan->offset < scan->end && scan->file->records > 0) {
        struct bytes window = buffer_bytes(&scan->window);
        uint64_t left = scan->end - scan->offset;
        uint64_t len = segment_frame_length(window);
        uint64_t needed = len > 0 && len <= left ? len : min_u64(SEGMENT_FRAME_HEADER + 1, left);
        if (window.len < needed)
            return read_more(tier, needed);

        struct bytes record;
        if (!segment_frame_open(window, segment_frame_seed(seed, scan->file->number, scan->offset),
                                &record)) {
            segment_report(tier, scan->file, "is damaged");
            len = 1;
        } else if (!visit(tier, record, len)) {
            tier->hurried = true;
            return tier->spill.blocked && tier->removing_bytes == 0 && drop_instead(tier);
        }
        buffer_consume(&scan->window, len);
        scan->offset += len;
    }
    return end_reading(tier);
}

bool scan_work(struct tier *tier)
{
    struct scan *scan = &tier->scan;
    if (scan->job.busy || (scan->mode == SCAN_NONE && !scan->due))
        return false;
    store_begin(tier->store, NO_SESSION, 0);
    if (scan->mode == SCAN_NONE) {
        scan->due = false;
        return begin_next(tier);
    }
    if (scan->unreadable) {
        scan->unreadable = !drop_instead(tier);
        return !scan->unreadable;
    }
    if (scan->mode != SCAN_DROP)
        return read_some(tier);
    drop_some(tier);
    return true;
}

void scan_init(struct tier *tier)
{
    tier->scan.job = (struct job){run_read, end_read, tier};
    tier->scan.credit = MOST_CREDIT;
}
