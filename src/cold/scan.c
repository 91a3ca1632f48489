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
#include "cold/tier.h"

#define READ_SIZE (128 * KIB)
#define SLOTS_A_SLICE 65536
#define MOST_SEGMENTS (SEGMENT_TABLE * 3 / 4)

#define CREDIT_PER_BYTE 4
#define MOST_CREDIT ((int64_t)(128 * MIB))

/* Sweeps that no one is waiting for take at most one part in this many of the time. */
#define LEISURE_SHARE 50
#define LEAST_REST_US 20000

/* ---- What is called for --------------------------------------------------------------------- */

static bool is_being_written(const struct cold *cold, const struct segment_file *file)
{
    return cold->spill.job.busy && cold->spill.batch.file == file;
}

/* The one to compact, or NULL if that would not help. */
static struct segment_file *find_sparsest(const struct cold *cold)
{
    struct segment_file *chosen = NULL;
    double least = 0.75;
    if (cold->replaying || cold->spill.retry_us != 0 || slots_fuller_than(cold, 28))
        return NULL;
    for (size_t age = 0; age < cold->segment_count; age++) {
        struct segment_file *file = cold->by_age[age];
        double share = (double)file->live / (double)(segment_of(cold, file)->size + 1);
        if (share <= least && file != cold->spill.open && !is_being_written(cold, file)) {
            least = share;
            chosen = file;
        }
    }
    return chosen;
}

static bool has_less_free_than(const struct cold *cold, uint64_t bytes)
{
    uint64_t coming = cold->spill.head - cold->spill.tail + cold->snapshot.room_wanted;
    return cold_bytes_committed(cold) - cold->removing_bytes + coming + bytes > cold->plan.limit;
}

static bool disk_is_pressed(const struct cold *cold, bool nearly)
{
    /* A crash in a restore loses what that has moved, so it keeps just the room to compact in. */
    if (cold->restoring)
        return has_less_free_than(cold, 0) ||
               (has_less_free_than(cold, cold->plan.segment_size * 3 / 2) &&
                find_sparsest(cold) != NULL);
    const struct store *store = cold->store;
    uint64_t largest = max_u64(store->largest[0], store->largest[1]);
    uint64_t headroom = min_u64(4 * cold->plan.segment_size + 2 * largest, cold->plan.limit / 2);
    return has_less_free_than(cold, nearly ? headroom / 2 : headroom);
}

bool scan_is_pressed(const struct cold *cold, bool nearly)
{
    return cold->segment_count > 0 &&
           (disk_is_pressed(cold, nearly) || slots_fuller_than(cold, nearly ? 29 : 28) ||
            (!nearly && (cold->spill.blocked || cold->segment_count > MOST_SEGMENTS)));
}

/* Brings each segment's mark, and the tier's, as far as it can go without reading anything. */
static void update_swept(struct cold *cold)
{
    const struct header *header = cold->store->region.header;
    uint64_t last_kill = LOAD_RELAXED(header->last_kill);
    uint64_t swept = cold->spill.tail == cold->spill.head ? last_kill : cold->spill.swept;
    for (size_t age = 0; age < cold->segment_count; age++) {
        struct segment *segment = segment_of(cold, cold->by_age[age]);
        if (cold->by_age[age]->records == 0 ||
            (!segment->has_tags && LOAD_RELAXED(header->last_flush) <= segment->swept))
            segment->swept = last_kill;
        swept = min_u64(swept, segment->swept);
    }
    /* Pairs with the acquire in lookup_is_dead. */
    if (swept > LOAD_RELAXED(cold->annex.header->swept))
        STORE_RELEASE(cold->annex.header->swept, swept);
}

static struct segment_file *find_empty(const struct cold *cold)
{
    for (size_t age = 0; age < cold->segment_count; age++) {
        struct segment_file *file = cold->by_age[age];
        if (file->records == 0 && file != cold->spill.open && !is_being_written(cold, file))
            return file;
    }
    return NULL;
}

/* The segment that has gone unswept for longest, of those not swept up to `version` or expired. */
static struct segment_file *find_unswept(const struct cold *cold, uint64_t version, int64_t now)
{
    struct segment_file *chosen = NULL;
    for (size_t age = 0; age < cold->segment_count; age++) {
        struct segment_file *file = cold->by_age[age];
        const struct segment *segment = segment_of(cold, file);
        if (file->records > 0 && (segment->swept < version || now >= segment->earliest) &&
            (chosen == NULL || file->swept_turn < chosen->swept_turn))
            chosen = file;
    }
    return chosen;
}

static bool begin(struct cold *cold, enum scan_mode mode, struct segment_file *file)
{
    struct scan *scan = &cold->scan;
    if (file == NULL || (mode != SCAN_SWEEP && is_being_written(cold, file)))
        return false;
    if (mode != SCAN_SWEEP && cold->spill.open == file)
        cold->spill.open = NULL;
    file->doomed |= mode == SCAN_DROP;
    scan->mode = mode;
    scan->file = file;
    scan->offset = mode == SCAN_DROP ? 0 : sizeof(struct preamble);
    scan->end = segment_of(cold, file)->size;
    scan->target = cold->restoring ? segment_of(cold, file)->swept
                                   : LOAD_RELAXED(cold->store->region.header->last_kill);
    scan->earliest = LARDER_NEVER;
    scan->unasked = false;
    scan->began_us = clock_timer_us();
    buffer_clear(&scan->window);
    return true;
}

/* Makes room at the cost of nothing live. */
static bool begin_cleaning(struct cold *cold)
{
    struct scan *scan = &cold->scan;
    uint64_t last_kill = LOAD_RELAXED(cold->store->region.header->last_kill);
    if (!cold->restoring && scan->credit > 0 &&
        begin(cold, SCAN_SWEEP, find_unswept(cold, last_kill, cold->store->now))) {
        scan->credit -= (int64_t)scan->end;
        return true;
    }
    return begin(cold, SCAN_COMPACT, find_sparsest(cold));
}

static bool begin_for_room(struct cold *cold)
{
    if (begin_cleaning(cold))
        return true;
    if (cold->spill.blocked && cold->removing_bytes > 0)
        return false;
    return begin(cold, SCAN_DROP, cold->by_age[0]);
}

static bool begin_while_restoring(struct cold *cold)
{
    for (size_t age = 0; age < cold->segment_count && !cold->spill.blocked; age++) {
        if (cold->by_age[age]->reread)
            return begin(cold, SCAN_SWEEP, cold->by_age[age]);
    }
    return scan_is_pressed(cold, false) && begin_for_room(cold);
}

/* Nothing more is coming, so a segment is dropped only for what cannot be written otherwise. */
static bool begin_while_closing(struct cold *cold)
{
    if (cold->snapshot.awaited_sweep != 0 && !cold->spill.blocked) {
        update_swept(cold);
        if (begin(cold, SCAN_SWEEP, find_unswept(cold, cold->snapshot.awaited_sweep, 0)))
            return true;
    }
    uint64_t wanted = cold->final_size + 2 * cold->plan.segment_size;
    if (cold->final_size > 0 && !cold->spill.blocked &&
        has_less_free_than(cold, wanted - min_u64(wanted, cold->snapshot.size)) &&
        begin_cleaning(cold))
        return true;
    return cold->segment_count > 0 && cold->removing_bytes == 0 &&
           (cold->spill.blocked || cold->snapshot.room_wanted > 0) &&
           begin(cold, SCAN_DROP, cold->by_age[0]);
}

static bool begin_next(struct cold *cold)
{
    struct scan *scan = &cold->scan;
    if (cold->restoring)
        return begin_while_restoring(cold);
    if (cold->closing)
        return begin_while_closing(cold);

    update_swept(cold);
    if (begin(cold, SCAN_DROP, find_empty(cold)))
        return true;
    /* A count must see its entries before they are dropped; any other sweep can wait its turn. */
    if (begin(cold, SCAN_SWEEP, find_unswept(cold, cold->store->census.version, 0)))
        return true;
    if (scan_is_pressed(cold, false))
        return begin_for_room(cold);
    if (begin(cold, SCAN_SWEEP, find_unswept(cold, cold->sweep_wanted, 0)))
        return true;

    uint64_t last_kill = LOAD_RELAXED(cold->store->region.header->last_kill);
    bool begun = clock_timer_us() >= scan->rest_until_us && !PROBE_FIRES("scan.resting") &&
                 begin(cold, SCAN_SWEEP, find_unswept(cold, last_kill, cold->store->now));
    scan->unasked = begun;
    return begun;
}

void scan_note_append(struct cold *cold, const struct segment_file *file, uint64_t bytes)
{
    struct scan *scan = &cold->scan;
    scan->credit = min_i64(scan->credit + (int64_t)bytes * CREDIT_PER_BYTE, MOST_CREDIT);
    if (scan->mode == SCAN_SWEEP && scan->file == file) {
        scan->target = min_u64(scan->target, cold->spill.swept);
        scan->earliest = min_i64(scan->earliest, cold->spill.batch.earliest);
    }
}

/* ---- Dropping ------------------------------------------------------------------------------- */

static void finish(struct cold *cold)
{
    cold->scan.mode = SCAN_NONE;
    cold->scan.due = true;
    buffer_clear(&cold->scan.window);
    buffer_trim(&cold->scan.window, 4 * READ_SIZE);
}

/* Goes by the index, so that it needs nothing from the file. */
static void drop_some(struct cold *cold)
{
    struct scan *scan = &cold->scan;
    const struct annex *annex = &cold->annex;
    uint64_t place = (uint64_t)(scan->file - cold->files);
    uint64_t stop = min_u64(scan->offset + SLOTS_A_SLICE, annex->bucket_count * BUCKET_SLOTS);

    for (; scan->offset < stop && scan->file->records > 0; scan->offset++) {
        uint64_t location = LOAD_RELAXED(*annex_location(annex, scan->offset));
        if (location_place(location) == place && !(location & LOCATION_IN_RING) &&
            LOAD_RELAXED(*annex_hash(annex, scan->offset)) != 0) {
            slots_remove(cold, scan->offset);
            cold->counters.evictions++;
        }
    }
    if (scan->file->records == 0) {
        segment_remove(cold, scan->file);
        finish(cold);
    }
}

/* False if that has to wait for a batch that is being written to the segment. */
static bool drop_instead(struct cold *cold)
{
    return begin(cold, SCAN_DROP, cold->scan.file);
}

/* ---- Reading -------------------------------------------------------------------------------- */

static void run_read(void *arg)
{
    struct scan *scan = &((struct cold *)arg)->scan;
    PROBE("scan.reading");
    scan->got = file_read(scan->fd, scan->window.data + scan->window.end, scan->wanted,
                          scan->offset + buffer_len(&scan->window));
}

static void end_read(void *arg)
{
    struct cold *cold = arg;
    struct scan *scan = &cold->scan;
    if (scan->got == (ssize_t)scan->wanted) {
        scan->window.end += scan->wanted;
        return;
    }
    /* What cannot be read now might be readable later, and would then have missed this sweep. */
    segment_report(cold, scan->file, scan->got < 0 ? "cannot be read" : "has been cut short");
    scan->unreadable = true;
}

static bool read_more(struct cold *cold, uint64_t needed)
{
    struct scan *scan = &cold->scan;
    uint64_t have = buffer_len(&scan->window);
    scan->wanted = min_u64(max_u64(needed - have, READ_SIZE), scan->end - scan->offset - have);
    scan->fd = scan->file->fd;
    if (!buffer_reserve(&scan->window, scan->wanted)) {
        /* Nothing is wrong with the segment. The next tick tries again. */
        finish(cold);
        scan->due = false;
        return false;
    }
    lane_submit(&cold->io, &scan->job);
    return false;
}

/* False if the ring has no room for it yet. */
static bool visit(struct cold *cold, struct bytes record, uint64_t frame_len)
{
    struct scan *scan = &cold->scan;
    const struct region *region = &cold->store->region;
    uint64_t location = location_in_segment(scan->file->number, scan->offset, frame_len);
    struct coded coded;
    uint64_t slot;
    if (!codec_decode(record, region, &coded) ||
        !slots_find_at(cold, coded.entry.name.hash, location, &slot))
        return true;

    if (lookup_is_dead(region, &cold->annex, &coded.entry, cold->store->now))
        slots_remove_dead(cold, slot, &coded.entry);
    else if (scan->mode == SCAN_SWEEP)
        scan->earliest = min_i64(scan->earliest, coded.entry.expires);
    else if (spill_record(cold, coded.entry.name.hash, record))
        PROBE("scan.moved");
    else /* One that not even an empty ring can take is dropped with the segment. */
        return cold->spill.tail == cold->spill.head;
    PROBE("scan.visited");
    return true;
}

static bool end_reading(struct cold *cold)
{
    struct scan *scan = &cold->scan;
    if (scan->mode == SCAN_COMPACT) {
        PROBE("scan.compacted");
        return drop_instead(cold);
    }
    struct segment *segment = segment_of(cold, scan->file);
    segment->swept = scan->target;
    segment->earliest = scan->earliest;
    scan->file->swept_turn = ++scan->turns;
    scan->file->reread = false;
    int64_t now_us = clock_timer_us();
    if (scan->unasked)
        scan->rest_until_us =
            now_us + max_i64((now_us - scan->began_us) * LEISURE_SHARE, LEAST_REST_US);
    finish(cold);
    return true;
}

/* Works through the window. A damaged frame is passed over a byte at a time, to the next sound one.
 */
static bool read_some(struct cold *cold)
{
    struct scan *scan = &cold->scan;
    uint64_t seed = cold->store->region.seed;
    while (scan->offset < scan->end && scan->file->records > 0) {
        struct bytes window = buffer_bytes(&scan->window);
        uint64_t left = scan->end - scan->offset;
        uint64_t len = segment_frame_length(window);
        uint64_t needed = len > 0 && len <= left ? len : min_u64(SEGMENT_FRAME_HEADER + 1, left);
        if (window.len < needed)
            return read_more(cold, needed);

        struct bytes record;
        if (!segment_frame_open(window, segment_frame_seed(seed, scan->file->number, scan->offset),
                                &record)) {
            segment_report(cold, scan->file, "is damaged");
            len = 1;
        } else if (!visit(cold, record, len)) {
            cold->hurried = true;
            return cold->spill.blocked && cold->removing_bytes == 0 && drop_instead(cold);
        }
        buffer_consume(&scan->window, len);
        scan->offset += len;
    }
    return end_reading(cold);
}

bool scan_work(struct cold *cold)
{
    struct scan *scan = &cold->scan;
    if (scan->job.busy || (scan->mode == SCAN_NONE && !scan->due))
        return false;
    store_begin(cold->store, NO_SESSION, 0);
    if (scan->mode == SCAN_NONE) {
        scan->due = false;
        return begin_next(cold);
    }
    if (scan->unreadable) {
        scan->unreadable = !drop_instead(cold);
        return !scan->unreadable;
    }
    if (scan->mode != SCAN_DROP)
        return read_some(cold);
    drop_some(cold);
    return true;
}

void scan_init(struct cold *cold)
{
    cold->scan.job = (struct job){run_read, end_read, cold};
    cold->scan.credit = MOST_CREDIT;
}
