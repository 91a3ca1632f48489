#include "disk/spill.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/fork.h"
#include "base/probe.h"
#include "disk/blocks.h"
#include "store/drain.h"
#include "store/fence.h"

#define BATCH_SIZE (256 * KIB)
#define RETRY_US 1000000
#define BUFFER_KEPT (4 * MIB)
#define PREFETCH_AHEAD 8

/* What a batch may take beyond its frames: a preamble, and the rest of a disk block. */
#define BATCH_OVERHEAD (8 * KIB)

static void note_trouble(struct spill *spill, const char *trouble)
{
    if (!spill->troubled)
        logger_say(spill->context->logger, LARDER_LOG_WARNING,
                   "%s; evicted entries are being dropped, and counted as disk_dropped", trouble);
    spill->troubled = true;
}

/* Writers stop short of the limits, which leaves compaction the room that it needs. */
static bool is_congested(const struct spill *spill, uint64_t bytes)
{
    uint64_t used = ring_used(spill->ring);
    return (used > 0 && (used + bytes > spill->context->index.ring_size ||
                         slots_fuller_than(spill->slots, 29))) ||
           pressure_is_high(spill->pressure, true);
}

/* False if it is not worth waiting for. */
static bool await_disk(struct spill *spill)
{
    want_room(spill->wanted);
    return !disk_io_is_stalled(spill->io);
}

static bool drop_entry(struct spill *spill, const char *trouble)
{
    spill->context->counters.dropped++;
    note_trouble(spill, trouble);
    return true;
}

bool spill_coded(struct spill *spill, const struct coded *coded)
{
    const struct entry *entry = &coded->entry;
    struct buffer *encoded = &spill->encoded;
    disk_index_prefetch(&spill->context->index, entry->name.hash);
    if (spill->ring->retry_us != 0 || entry->name.hash == 0)
        return drop_entry(spill, "the disk cannot be written");
    if (is_congested(spill, entry->value.len) && await_disk(spill))
        return false;

    buffer_clear(encoded);
    buffer_trim(encoded, BUFFER_KEPT);
    if (!codec_encode(encoded, coded))
        return drop_entry(spill, "out of memory");
    if (buffer_len(encoded) >
        min_u64(spill->context->plan.limit / 2, spill->context->index.ring_size / 2))
        return drop_entry(spill, "an entry is too large for the disk tier");
    if (!slots_fuller_than(spill->slots, 30) &&
        ring_append(spill->ring, entry->name.hash, buffer_bytes(encoded)))
        return true;
    return !await_disk(spill) && drop_entry(spill, "the disk has stalled");
}

/* ---- On the thread -------------------------------------------------------------------------- */

static bool append_frame(struct spill *spill, struct bytes record)
{
    struct batch *batch = &spill->batch;
    struct coded coded;
    bool sound = codec_decode(record, &spill->context->store->region, &coded);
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

static bool gather_frames(struct spill *spill)
{
    struct batch *batch = &spill->batch;
    uint64_t seed = spill->context->store->region.seed;
    uint64_t number = batch->file->number;
    struct preamble preamble = preamble_make(SEGMENT_MAGIC, seed, number);
    if (batch->offset == 0 && !buffer_append(&batch->frames, &preamble, sizeof preamble))
        return false;

    const struct ring_frame *frame;
    for (uint64_t at = spill->ring->tail; at < batch->end; at += ring_frame_size(frame->len)) {
        frame = disk_index_frame(&spill->context->index, at);
        if (LOAD_RELAXED(frame->superseded))
            continue;
        size_t start = buffer_len(&batch->frames);
        if (!append_frame(spill, (struct bytes){frame + 1, frame->len}))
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

static bool write_frames(struct spill *spill)
{
    struct batch *batch = &spill->batch;
    errno = ENOMEM;
    if (!gather_frames(spill))
        return false;
    if (batch->fd < 0)
        batch->fd = folder_open(spill->context->folder, segment_name(batch->file->number).text,
                                O_RDWR | O_CREAT | O_EXCL);
    PROBE("spill.writing");
    return batch->fd >= 0 && file_write(batch->fd, buffer_bytes(&batch->frames), batch->offset);
}

static void run_batch(void *arg)
{
    struct spill *spill = arg;
    struct batch *batch = &spill->batch;
    batch->failure = write_frames(spill) ? 0 : errno;
    if (batch->failure != 0 && batch->fd >= 0)
        (void)!ftruncate(batch->fd, (off_t)batch->offset);
    PROBE("spill.written");
}

/* ---- On the loop ---------------------------------------------------------------------------- */

static void drop_frames(struct spill *spill, uint64_t end, const char *trouble)
{
    const struct ring_frame *frame;
    for (uint64_t at = spill->ring->tail; at < end; at += ring_frame_size(frame->len)) {
        uint64_t slot;
        frame = disk_index_frame(&spill->context->index, at);
        if (slots_find_at(spill->slots, frame->hash, location_in_ring(at, frame->len), &slot)) {
            slots_remove(spill->slots, slot);
            spill->context->counters.dropped++;
        }
    }
    spill->ring->tail = end;
    note_trouble(spill, trouble);
}

static void relocate(struct spill *spill)
{
    struct batch *batch = &spill->batch;
    const uint64_t *from = buffer_front(&batch->from);
    struct placed *to = buffer_front(&batch->to);
    size_t count = buffer_len(&batch->to) / sizeof *to;
    size_t kept = 0;

    /* A worker buffers no write to a key that it finds in the tier, and now none is about to. */
    drain_fence(spill->context->store);
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_AHEAD < count)
            disk_index_prefetch(&spill->context->index, to[i + PREFETCH_AHEAD].hash);
        uint64_t slot;
        if (!slots_find_at(spill->slots, to[i].hash, from[i], &slot))
            continue;
        /* No file may come to hold a value that a buffered write has replaced. */
        if (drain_has_record(spill->context->store, to[i].hash) &&
            !PROBE_FIRES("broken.stale-copy-placed")) {
            slots_supersede(spill->slots, to[i].hash);
        } else {
            slots_move(spill->slots, slot, to[i].location);
            to[kept++] = to[i];
            PROBE("spill.relocated");
        }
    }
    journal_placed(spill->journal, segment_of(spill->segments, batch->file),
                   (struct bytes){to, kept * sizeof *to});
}

static void accept_batch(struct spill *spill)
{
    struct batch *batch = &spill->batch;
    struct segment *segment = segment_of(spill->segments, batch->file);
    segment->earliest = min_i64(segment->earliest, batch->earliest);
    segment->swept = min_u64(segment->swept, spill->ring->swept);
    segment->has_tags |= batch->has_tags;
    segment_resize(spill->segments, batch->file, batch->offset + buffer_len(&batch->frames));
    batch->file->unsynced = true;
    compaction_note_append(spill->compaction, batch->file, buffer_len(&batch->frames),
                           batch->earliest);
    PROBE("spill.accepted");

    relocate(spill);
    spill->ring->tail = batch->end;
    if (segment->size >= spill->context->plan.segment_size)
        spill->segments->open = NULL;
}

static void end_batch(void *arg)
{
    struct spill *spill = arg;
    struct batch *batch = &spill->batch;
    batch->file->fd = batch->fd;
    spill->segments->being_written = NULL;
    spill->space->batch = 0;
    if (batch->failure == 0) {
        accept_batch(spill);
    } else {
        struct error error;
        errno = batch->failure;
        error_format_errno(&error, "cannot write the file \"%s\"",
                           segment_name(batch->file->number).text);
        drop_frames(spill, batch->end, error.text);
        spill->segments->open = NULL;
        spill->ring->retry_us = clock_timer_us() + RETRY_US;
    }
    spill->wanted->compaction = true;
    struct buffer *used[] = {&batch->frames, &batch->from, &batch->to, &spill->deflated};
    for (size_t i = 0; i < COUNT_OF(used); i++) {
        buffer_clear(used[i]);
        buffer_trim(used[i], BUFFER_KEPT);
    }
}

static uint64_t batch_size(const struct spill *spill)
{
    return min_u64(BATCH_SIZE, min_u64(spill->context->plan.segment_size / 2,
                                       spill->context->index.ring_size / 8));
}

/* Returns the bytes that the frames up to *end can take on disk. */
static uint64_t measure_batch(const struct spill *spill, uint64_t *end)
{
    uint64_t bytes = 0;
    for (*end = spill->ring->tail; *end < spill->ring->head && bytes < batch_size(spill);) {
        const struct ring_frame *frame = disk_index_frame(&spill->context->index, *end);
        *end += ring_frame_size(frame->len);
        bytes += LOAD_RELAXED(frame->superseded) ? 0 : ring_frame_size(frame->len);
    }
    return bytes;
}

static void start_batch(struct spill *spill, uint64_t end, uint64_t reserved)
{
    struct batch *batch = &spill->batch;
    batch->end = end;
    spill->space->batch = reserved;
    batch->file = spill->segments->being_written = spill->segments->open;
    batch->offset = segment_of(spill->segments, spill->segments->open)->size;
    batch->fd = spill->segments->open->fd;
    batch->earliest = LARDER_NEVER;
    batch->has_tags = false;
    io_thread_submit(&spill->io->segments, &spill->job);
}

bool spill_work(struct spill *spill, bool all)
{
    uint64_t waiting = ring_used(spill->ring);
    if (!spill->job.busy)
        spill->wanted->compaction |= ring_advance_swept(spill->ring);
    if (spill->job.busy || waiting == 0 ||
        (waiting < batch_size(spill) && !all && !spill->ring->blocked))
        return false;

    uint64_t end;
    uint64_t bytes = measure_batch(spill, &end);
    spill->ring->blocked = bytes > 0 && !spill->space->oversize &&
                           !space_has_room(spill->space, bytes + BATCH_OVERHEAD);
    if (bytes == 0) {
        spill->ring->tail = end;
        spill->wanted->compaction = true;
    } else if (spill->ring->blocked && (spill->segments->count > 0 || spill->space->removing > 0)) {
        spill->wanted->compaction = true;
        return false;
    } else if (spill->ring->blocked ||
               (spill->segments->open == NULL &&
                (spill->segments->open = segment_begin(spill->segments)) == NULL)) {
        spill->ring->blocked = false;
        drop_frames(spill, end, "the disk tier has no room");
    } else {
        start_batch(spill, end, bytes + BATCH_OVERHEAD);
    }
    return true;
}

void spill_init(struct spill *spill)
{
    spill->job = (struct job){run_batch, end_batch, spill};
}

void spill_free(struct spill *spill)
{
    /* The thread may have created the file. */
    if (spill->job.busy)
        spill->batch.file->fd = spill->batch.fd;
    struct buffer *buffers[] = {&spill->encoded, &spill->deflated, &spill->batch.frames,
                                &spill->batch.from, &spill->batch.to};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        buffer_free(buffers[i]);
    ZSTD_freeCCtx(spill->deflater);
}
