/* From the store into the ring, and from the ring into segment files. */
#include <fcntl.h>
#include <unistd.h>

#include "base/fork.h"
#include "disk/tier.h"

#define BATCH_SIZE (256 * KIB)
#define RETRY_US 1000000
#define BUFFER_KEPT (4 * MIB)
#define PREFETCH_AHEAD 8

/* What a batch may take beyond its frames: a preamble, and the rest of a disk block. */
#define BATCH_OVERHEAD (8 * KIB)

static uint64_t frame_size(uint64_t len)
{
    return round_up(sizeof(struct ring_frame) + len, RING_ALIGN);
}

bool spill_record(struct tier *tier, uint64_t hash, struct bytes record)
{
    struct spill *spill = &tier->spill;
    uint64_t ring_size = tier->disk_index.ring_size;
    uint64_t size = frame_size(record.len);
    uint64_t to_end = ring_size - spill->head % ring_size;
    uint64_t padding = size > to_end ? to_end : 0;

    if (spill->tail == spill->head) {
        spill->tail = spill->head += padding;
        padding = 0;
        spill->swept = spill->swept_at_mark = tier_verified_up_to(tier);
        spill->mark = spill->head;
    }
    if (spill->head + padding + size - spill->tail > ring_size)
        return false;
    /* A reader that sees these bytes change also sees that its slot has. Pairs with lookup_entry.
     */
    atomic_thread_fence(memory_order_release);
    if (padding > 0) {
        *disk_index_frame(&tier->disk_index, spill->head) =
            (struct ring_frame){.len = (uint32_t)(padding - sizeof(struct ring_frame)), 1};
        spill->head += padding;
    }

    struct ring_frame *frame = disk_index_frame(&tier->disk_index, spill->head);
    *frame = (struct ring_frame){.len = (uint32_t)record.len, .hash = hash};
    bytes_copy(frame + 1, record);
    PROBE("spill.in-ring");
    slots_put(tier, hash, location_in_ring(spill->head, record.len));
    spill->head += size;
    return true;
}

static void note_trouble(struct tier *tier, const char *trouble)
{
    if (!tier->spill.troubled)
        logger_say(tier->host.logger, LARDER_LOG_WARNING,
                   "%s; evicted entries are being dropped, and counted as disk_dropped", trouble);
    tier->spill.troubled = true;
}

/* Writers stop short of the limits, which leaves a scan the room to compact in. */
static bool is_congested(const struct tier *tier, uint64_t bytes)
{
    uint64_t used = tier->spill.head - tier->spill.tail;
    return (used > 0 &&
            (used + bytes > tier->disk_index.ring_size || slots_fuller_than(tier, 29))) ||
           scan_is_pressed(tier, true);
}

/* False if it is not worth waiting for. */
static bool await_disk(struct tier *tier)
{
    tier->hurried = tier->scan.due = true;
    return !tier_is_stalled(tier);
}

static bool drop_entry(struct tier *tier, const char *trouble)
{
    tier->counters.dropped++;
    note_trouble(tier, trouble);
    return true;
}

bool spill_coded(struct tier *tier, const struct coded *coded)
{
    const struct entry *entry = &coded->entry;
    struct buffer *encoded = &tier->spill.encoded;
    disk_index_prefetch(&tier->disk_index, entry->name.hash);
    if (tier->spill.retry_us != 0 || entry->name.hash == 0)
        return drop_entry(tier, "the disk cannot be written");
    if (is_congested(tier, entry->value.len) && await_disk(tier))
        return false;

    buffer_clear(encoded);
    buffer_trim(encoded, BUFFER_KEPT);
    if (!codec_encode(encoded, coded))
        return drop_entry(tier, "out of memory");
    if (buffer_len(encoded) > min_u64(tier->plan.limit / 2, tier->disk_index.ring_size / 2))
        return drop_entry(tier, "an entry is too large for the disk tier");
    if (!slots_fuller_than(tier, 30) && spill_record(tier, entry->name.hash, buffer_bytes(encoded)))
        return true;
    return !await_disk(tier) && drop_entry(tier, "the disk has stalled");
}

/* ---- On the thread -------------------------------------------------------------------------- */

static bool append_frame(struct tier *tier, struct bytes record)
{
    struct spill *spill = &tier->spill;
    struct batch *batch = &spill->batch;
    struct coded coded;
    bool sound = codec_decode(record, &tier->store->region, &coded);
    assert(sound);
    batch->earliest = min_i64(batch->earliest, coded.entry.expires);
    batch->has_tags |= coded.entry.tag_count > 0;

    static const uint8_t header[SEGMENT_FRAME_HEADER];
    if (!buffer_append(&batch->frames, header, sizeof header))
        return false;
    if (coded.raw_len != 0 || !codec_deflate(&spill->deflater, coded.entry.value, &spill->deflated))
        return buffer_append(&batch->frames, record.data, record.len);
    coded.raw_len = coded.entry.value.len;
    coded.entry.value = buffer_bytes(&spill->deflated);
    return codec_encode(&batch->frames, &coded);
}

static bool gather_frames(struct tier *tier)
{
    struct batch *batch = &tier->spill.batch;
    uint64_t seed = tier->store->region.seed;
    uint64_t number = batch->file->number;
    struct preamble preamble = preamble_make(SEGMENT_MAGIC, seed, number);
    if (batch->offset == 0 && !buffer_append(&batch->frames, &preamble, sizeof preamble))
        return false;

    const struct ring_frame *frame;
    for (uint64_t at = tier->spill.tail; at < batch->end; at += frame_size(frame->len)) {
        frame = disk_index_frame(&tier->disk_index, at);
        if (LOAD_RELAXED(frame->superseded))
            continue;
        size_t start = buffer_len(&batch->frames);
        if (!append_frame(tier, (struct bytes){frame + 1, frame->len}))
            return false;
        size_t len = buffer_len(&batch->frames) - start;
        segment_frame_seal(batch->frames.data + start, len - SEGMENT_FRAME_HEADER,
                           segment_frame_seed(seed, number, batch->offset + start));

        uint64_t from = location_in_ring(at, frame->len);
        struct placed to = {frame->hash, location_in_segment(number, batch->offset + start, len)};
        if (!buffer_append(&batch->from, &from, sizeof from) ||
            !buffer_append(&batch->to, &to, sizeof to))
            return false;
    }
    return true;
}

static bool write_frames(struct tier *tier)
{
    struct batch *batch = &tier->spill.batch;
    errno = ENOMEM;
    if (!gather_frames(tier))
        return false;
    if (batch->fd < 0)
        batch->fd = folder_open(tier->host.folder, segment_name(batch->file->number).text,
                                O_RDWR | O_CREAT | O_EXCL);
    PROBE("spill.writing");
    return batch->fd >= 0 && file_write(batch->fd, buffer_bytes(&batch->frames), batch->offset);
}

static void run_batch(void *arg)
{
    struct tier *tier = arg;
    struct batch *batch = &tier->spill.batch;
    batch->failure = write_frames(tier) ? 0 : errno;
    if (batch->failure != 0 && batch->fd >= 0)
        (void)!ftruncate(batch->fd, (off_t)batch->offset);
    PROBE("spill.written");
}

/* ---- On the loop ---------------------------------------------------------------------------- */

static void drop_frames(struct tier *tier, uint64_t end, const char *trouble)
{
    const struct ring_frame *frame;
    for (uint64_t at = tier->spill.tail; at < end; at += frame_size(frame->len)) {
        uint64_t slot;
        frame = disk_index_frame(&tier->disk_index, at);
        if (slots_find_at(tier, frame->hash, location_in_ring(at, frame->len), &slot)) {
            slots_remove(tier, slot);
            tier->counters.dropped++;
        }
    }
    tier->spill.tail = end;
    note_trouble(tier, trouble);
}

static void relocate(struct tier *tier)
{
    struct batch *batch = &tier->spill.batch;
    const uint64_t *from = buffer_front(&batch->from);
    struct placed *to = buffer_front(&batch->to);
    size_t count = buffer_len(&batch->to) / sizeof *to;
    size_t kept = 0;

    /* A worker buffers no write to a key that it finds in the tier, and now none is about to. */
    drain_fence(tier->store);
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_AHEAD < count)
            disk_index_prefetch(&tier->disk_index, to[i + PREFETCH_AHEAD].hash);
        uint64_t slot;
        if (!slots_find_at(tier, to[i].hash, from[i], &slot))
            continue;
        /* No file may come to hold a value that a buffered write has replaced. */
        if (drain_has_record(tier->store, to[i].hash) && !PROBE_FIRES("broken.stale-copy-placed")) {
            tier->hooks.supersede(tier, to[i].hash);
        } else {
            slots_move(tier, slot, to[i].location);
            to[kept++] = to[i];
            PROBE("spill.relocated");
        }
    }
    journal_placed(tier, segment_of(tier, batch->file), (struct bytes){to, kept * sizeof *to});
}

static void accept_batch(struct tier *tier)
{
    struct spill *spill = &tier->spill;
    struct batch *batch = &spill->batch;
    struct segment *segment = segment_of(tier, batch->file);
    segment->earliest = min_i64(segment->earliest, batch->earliest);
    segment->swept = min_u64(segment->swept, spill->swept);
    segment->has_tags |= batch->has_tags;
    segment_resize(tier, batch->file, batch->offset + buffer_len(&batch->frames));
    batch->file->unsynced = true;
    scan_note_append(tier, batch->file, buffer_len(&batch->frames));
    PROBE("spill.accepted");

    relocate(tier);
    spill->tail = batch->end;
    if (segment->size >= tier->plan.segment_size)
        spill->open = NULL;
}

static void end_batch(void *arg)
{
    struct tier *tier = arg;
    struct spill *spill = &tier->spill;
    struct batch *batch = &spill->batch;
    batch->file->fd = batch->fd;
    batch->reserved = 0;
    if (batch->failure == 0) {
        accept_batch(tier);
    } else {
        struct error error;
        errno = batch->failure;
        error_format_errno(&error, "cannot write the file \"%s\"",
                           segment_name(batch->file->number).text);
        drop_frames(tier, batch->end, error.text);
        spill->open = NULL;
        spill->retry_us = clock_timer_us() + RETRY_US;
    }
    tier->scan.due = true;
    struct buffer *used[] = {&batch->frames, &batch->from, &batch->to, &spill->deflated};
    for (size_t i = 0; i < COUNT_OF(used); i++) {
        buffer_clear(used[i]);
        buffer_trim(used[i], BUFFER_KEPT);
    }
}

static uint64_t batch_size(const struct tier *tier)
{
    return min_u64(BATCH_SIZE,
                   min_u64(tier->plan.segment_size / 2, tier->disk_index.ring_size / 8));
}

/* Returns the bytes that the frames up to *end can take on disk. */
static uint64_t measure_batch(const struct tier *tier, uint64_t *end)
{
    uint64_t bytes = 0;
    for (*end = tier->spill.tail; *end < tier->spill.head && bytes < batch_size(tier);) {
        const struct ring_frame *frame = disk_index_frame(&tier->disk_index, *end);
        *end += frame_size(frame->len);
        bytes += LOAD_RELAXED(frame->superseded) ? 0 : frame_size(frame->len);
    }
    return bytes;
}

static void start_batch(struct tier *tier, uint64_t end, uint64_t reserved)
{
    struct spill *spill = &tier->spill;
    struct batch *batch = &spill->batch;
    batch->end = end;
    batch->reserved = reserved;
    batch->file = spill->open;
    batch->offset = segment_of(tier, spill->open)->size;
    batch->fd = spill->open->fd;
    batch->earliest = LARDER_NEVER;
    batch->has_tags = false;
    io_thread_submit(&tier->io, &spill->job);
}

bool spill_work(struct tier *tier, bool all)
{
    struct spill *spill = &tier->spill;
    uint64_t waiting = spill->head - spill->tail;
    /* A ring that never empties is still swept, by what is in it being written out. */
    if (waiting > 0 && spill->tail >= spill->mark && !spill->job.busy) {
        tier->scan.due |= spill->swept != spill->swept_at_mark;
        spill->swept = spill->swept_at_mark;
        spill->mark = spill->head;
        spill->swept_at_mark = tier_verified_up_to(tier);
    }
    if (spill->job.busy || waiting == 0 || (waiting < batch_size(tier) && !all && !spill->blocked))
        return false;

    uint64_t end;
    uint64_t bytes = measure_batch(tier, &end);
    spill->blocked = bytes > 0 && !tier->oversize &&
                     tier_bytes_committed(tier) + bytes + BATCH_OVERHEAD > tier->plan.limit;
    if (bytes == 0) {
        spill->tail = end;
        tier->scan.due = true;
    } else if (spill->blocked && (tier->segment_count > 0 || tier->removing_bytes > 0)) {
        tier->scan.due = true;
        return false;
    } else if (spill->blocked ||
               (spill->open == NULL && (spill->open = segment_begin(tier)) == NULL)) {
        spill->blocked = false;
        drop_frames(tier, end, "the disk tier has no room");
    } else {
        start_batch(tier, end, bytes + BATCH_OVERHEAD);
    }
    return true;
}

void spill_init(struct tier *tier)
{
    tier->spill.job = (struct job){run_batch, end_batch, tier};
}

void spill_free(struct spill *spill)
{
    struct buffer *buffers[] = {&spill->encoded, &spill->deflated, &spill->batch.frames,
                                &spill->batch.from, &spill->batch.to};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        buffer_free(buffers[i]);
    ZSTD_freeCCtx(spill->deflater);
}
