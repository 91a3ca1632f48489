#include "cold/annex.h"

static uint64_t buckets_at(uint64_t bucket_count)
{
    return round_up(sizeof(struct annex_header) + bucket_count * sizeof(uint32_t),
                    sizeof(struct cold_bucket));
}

uint64_t annex_size(uint64_t bucket_count, uint64_t ring_size)
{
    return round_up(buckets_at(bucket_count) + bucket_count * sizeof(struct cold_bucket) +
                        ring_size,
                    REGION_ALIGN);
}

bool annex_locate(struct annex *annex, const struct region *region)
{
    *annex = (struct annex){0};
    if (region->shape.annex_size == 0)
        return true;

    struct annex_header *header = region->annex;
    uint64_t bucket_count = header->bucket_count;
    uint64_t ring_size = header->ring_size;
    if (bucket_count == 0 || bucket_count > UINT32_MAX || ring_size == 0 ||
        ring_size > region->shape.annex_size || ring_size % RING_ALIGN != 0 ||
        annex_size(bucket_count, ring_size) != region->shape.annex_size)
        return false;

    struct cold_bucket *buckets = (void *)((uint8_t *)header + buckets_at(bucket_count));
    *annex = (struct annex){
        .header = header,
        .overflows = (void *)(header + 1),
        .buckets = buckets,
        .ring = (uint8_t *)(buckets + bucket_count),
        .bucket_count = bucket_count,
        .ring_size = ring_size,
    };
    return true;
}

struct bytes annex_ring_record(const struct annex *annex, uint64_t location)
{
    const struct ring_frame *frame = annex_frame(annex, location);
    const uint8_t *start = (const uint8_t *)(frame + 1);
    uint32_t len = *(const volatile uint32_t *)&frame->len;
    return (struct bytes){start, len <= annex->ring + annex->ring_size - start ? len : 0};
}

bool annex_find(const struct annex *annex, uint64_t hash, uint64_t *slot)
{
    struct probe probe = {bucket_home(hash, annex->bucket_count)};
    /* Both loads pair with the releases in slots.c. */
    uint32_t overflow = LOAD_ACQUIRE(annex->overflows[probe.bucket]);
    if (hash == 0)
        return false;
    do {
        for (unsigned i = 0; i < BUCKET_SLOTS; i++) {
            *slot = probe.bucket * BUCKET_SLOTS + i;
            if (LOAD_ACQUIRE(*annex_hash(annex, *slot)) == hash)
                return true;
        }
    } while (overflow_may_hold(overflow, fingerprint_of(hash)) &&
             probe_next(&probe, overflow, annex->bucket_count));
    return false;
}
