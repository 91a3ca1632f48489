#include "disk/lookup.h"

#include "base/files.h"
#include "disk/segment_files.h"
#include "store/liveness.h"
#include "store/reader.h"

#define BUFFER_KEPT (4 * MIB)

static larder_status copy_record(struct lookup *lookup, const struct tier_query *query,
                                 uint64_t location, struct bytes *record, struct error *error)
{
    struct buffer *frame = &lookup->frame;
    buffer_clear(frame);
    buffer_trim(frame, BUFFER_KEPT);
    if (location & LOCATION_IN_RING) {
        struct bytes shared = disk_index_ring_record(query->disk_index, location);
        if (!buffer_append(frame, shared.data, shared.len))
            return FAIL_MEMORY(error);
        *record = buffer_bytes(frame);
        return LARDER_OK;
    }

    struct segment_reader file;
    uint64_t number = disk_index_segment_number(query->disk_index, location);
    uint64_t offset = location_offset(location);
    if (number == 0)
        return LARDER_CORRUPT;
    if (!buffer_reserve(frame, location_length(location)))
        return FAIL_MEMORY(error);
    TRY(segment_file_acquire(&file, query->region->id, query->path, number, error));
    ssize_t got = file_read(file.fd, frame->data, location_length(location), offset);
    segment_file_release(&file);
    bool whole = got > 0 && segment_frame_open(
                                (struct bytes){frame->data, (size_t)got},
                                segment_frame_seed(query->region->seed, number, offset), record);
    return whole ? LARDER_OK : LARDER_CORRUPT;
}

static bool is_killed(const struct region *region, const struct disk_index *disk_index,
                      const struct entry *entry, bool no_watermarks)
{
    struct stamp_range range = {
        .after = LOAD_ACQUIRE(disk_index->header->swept),
        .upto = LOAD_ACQUIRE(region->header->last_kill),
        .on_disk = true,
        .no_watermarks = no_watermarks,
    };
    /* The mark may have come from a damaged region, so a stamp that is still there outranks it. */
    struct stamp_range swept = {.upto = range.after};
    return liveness_killed(region, entry, &range) || liveness_killed(region, entry, &swept);
}

bool lookup_is_dead(const struct region *region, const struct disk_index *disk_index,
                    const struct entry *entry, int64_t now)
{
    return now >= entry->expires || is_killed(region, disk_index, entry, false);
}

bool lookup_is_below_watermark(const struct region *region, const struct disk_index *disk_index,
                               const struct entry *entry)
{
    return !is_killed(region, disk_index, entry, true);
}

static larder_status judge(const struct tier_query *query, struct bytes record, struct coded *coded)
{
    if (!codec_decode(record, query->region, coded))
        return LARDER_CORRUPT;
    bool live = name_matches(query->region, query->name, &coded->entry.name) &&
                !lookup_is_dead(query->region, query->disk_index, &coded->entry, query->now);
    return live ? LARDER_OK : LARDER_MISS;
}

static larder_status unpack_value(struct lookup *lookup, const struct tier_query *query,
                                  struct coded *coded, struct error *error)
{
    if (coded->raw_len == 0)
        return LARDER_OK;
    buffer_clear(&lookup->value);
    buffer_trim(&lookup->value, BUFFER_KEPT);
    larder_status status = LARDER_OK;
    if (query->wants_value)
        status =
            codec_inflate(&lookup->inflater, coded->entry.value, coded->raw_len, &lookup->value);
    coded->entry.value = (struct bytes){lookup->value.data, coded->raw_len};
    return status == LARDER_NO_MEMORY ? FAIL_MEMORY(error) : status;
}

larder_status lookup_entry(struct lookup *lookup, const struct tier_query *query,
                           struct entry *entry, struct error *error)
{
    const struct disk_index *disk_index = query->disk_index;
    uint64_t hash = query->name->hash;
    uint64_t slot;
    while (disk_index_find(disk_index, hash, &slot)) {
        uint64_t location = LOAD_ACQUIRE(*disk_index_location(disk_index, slot));
        PROBE("lookup.located");
        struct bytes record;
        struct coded coded;
        larder_status status = copy_record(lookup, query, location, &record, error);
        if (status == LARDER_OK)
            status = judge(query, record, &coded);

        /* As in reader_find, the judgement too counts only if the entry is still indexed. */
        atomic_thread_fence(memory_order_acquire);
        if (LOAD_ACQUIRE(*disk_index_hash(disk_index, slot)) != hash ||
            LOAD_ACQUIRE(*disk_index_location(disk_index, slot)) != location)
            continue;
        TRY(status);
        TRY(unpack_value(lookup, query, &coded, error));
        *entry = coded.entry;
        return LARDER_OK;
    }
    return LARDER_MISS;
}

bool lookup_collect(const struct disk_index *disk_index, uint64_t first, uint64_t last,
                    struct buffer *hashes)
{
    uint64_t count = disk_index->bucket_count;
    for (uint64_t home = bucket_home(first, count); home <= bucket_home(last, count); home++) {
        uint32_t overflow = LOAD_ACQUIRE(disk_index->overflows[home]);
        struct probe probe = {home};
        do {
            for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
                uint64_t hash = LOAD_ACQUIRE(disk_index->buckets[probe.bucket].hashes[i]);
                if (hash != 0 && hash >= first && hash <= last &&
                    bucket_home(hash, count) == home && !buffer_append(hashes, &hash, sizeof hash))
                    return false;
            }
        } while (probe_next(&probe, overflow, count));
    }
    return true;
}

void lookup_close(struct lookup *lookup)
{
    buffer_free(&lookup->frame);
    buffer_free(&lookup->value);
    ZSTD_freeDCtx(lookup->inflater);
    *lookup = (struct lookup){0};
}
