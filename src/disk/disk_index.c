#include "disk/disk_index.h"

static uint64_t buckets_at(uint64_t bucket_count)
{
    return round_up(sizeof(struct disk_index_header) + bucket_count * sizeof(uint32_t),
                    sizeof(struct tier_bucket));
}

uint64_t disk_index_size(uint64_t bucket_count, uint64_t ring_size)
{
    return round_up(buckets_at(bucket_count) + bucket_count * sizeof(struct tier_bucket) +
                        ring_size,
                    REGION_ALIGN);
}

bool disk_index_locate(struct disk_index *disk_index, const struct region *region)
{
    *disk_index = (struct disk_index){0};
    if (region->shape.disk_index_size == 0)
        return true;

    struct disk_index_header *header = region->disk_index;
    uint64_t bucket_count = header->bucket_count;
    uint64_t ring_size = header->ring_size;
    if (bucket_count == 0 || bucket_count > UINT32_MAX || ring_size == 0 ||
        ring_size > region->shape.disk_index_size || ring_size % RING_ALIGN != 0 ||
        disk_index_size(bucket_count, ring_size) != region->shape.disk_index_size)
        return false;

    struct tier_bucket *buckets = (void *)((uint8_t *)header + buckets_at(bucket_count));
    *disk_index = (struct disk_index){
        .header = header,
        .overflows = (void *)(header + 1),
        .buckets = buckets,
        .ring = (uint8_t *)(buckets + bucket_count),
        .bucket_count = bucket_count,
        .ring_size = ring_size,
    };
    return true;
}

struct bytes disk_index_ring_record(const struct disk_index *disk_index, uint64_t location)
{
    const struct ring_frame *frame = disk_index_frame(disk_index, location);
    const uint8_t *start = (const uint8_t *)(frame + 1);
    uint32_t len = *(const volatile uint32_t *)&frame->len;
    return (struct bytes){start, len <= disk_index->ring + disk_index->ring_size - start ? len : 0};
}

bool disk_index_find(const struct disk_index *disk_index, uint64_t hash, uint64_t *slot)
{
    struct probe probe = {bucket_home(hash, disk_index->bucket_count)};
    /* Both loads pair with the releases in disk_index_write.c. */
    uint32_t overflow = LOAD_ACQUIRE(disk_index->overflows[probe.bucket]);
    if (hash == 0)
        return false;
    do {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            *slot = probe.bucket * BUCKET_SLOTS + i;
            if (LOAD_ACQUIRE(*disk_index_hash(disk_index, *slot)) == hash)
                return true;
        }
    } while (overflow_may_hold(overflow, fingerprint_of(hash)) &&
             probe_next(&probe, overflow, disk_index->bucket_count));
    return false;
}
