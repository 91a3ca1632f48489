/*
 * The disk tier's part of the region.
 *
 *   +--------+---------------+-----------+---------+------+
 *   | header | segment table | overflows | buckets | ring |
 *   +--------+---------------+-----------+---------+------+
 *
 * The index maps a key's 64-bit hash to a location. An evicted entry goes into the ring at once,
 * and its location changes when the ring has been written to a segment file. No location is used
 * twice.
 *
 *    63  62     54 53              30 29                  0
 *   +---+---------+------------------+---------------------+
 *   | 0 |  length | segment's number |   offset in it      |    (the number's low bits)
 *   +---+---------+------------------+---------------------+
 *   | 1 |  length |          position in the ring          |
 *   +---+---------+----------------------------------------+
 *
 * The length is a tiny float, rounded up by at most 1/16: enough to read the frame in one call.
 */
#ifndef DISK_DISK_INDEX_H
#define DISK_DISK_INDEX_H

#include "store/bucket.h"

#define SEGMENT_TABLE 1024
#define ARRIVAL_CELL_BITS 8

/* Is at `number % SEGMENT_TABLE` in the table. Its fields go into snapshots in this order. */
struct segment {
    _Atomic uint64_t number; /* 0 when the place is free */
    uint64_t size;
    int64_t earliest; /* nothing in it expires before this */
    uint64_t swept;   /* nothing indexed in it is dead by a stamp up to this */
    uint64_t has_tags;
};

struct disk_index_header {
    uint64_t bucket_count;
    uint64_t ring_size;
    uint64_t was_used;      /* something has been put in the index */
    _Atomic uint64_t swept; /* as segment.swept, for the whole tier */
    /*
     * By the top bits of the hash: rises after an entry has come into memory and before it leaves
     * the index here. A reader that missed in both tiers sees from this whether it has to look
     * again.
     */
    alignas(CACHE_LINE) _Atomic uint64_t arrivals[1 << ARRIVAL_CELL_BITS];
    struct segment segments[SEGMENT_TABLE];
};

/* A hash of 0 is an empty slot. A miss touches only the first line. */
struct tier_bucket {
    _Atomic uint64_t hashes[BUCKET_SLOTS];
    _Atomic uint64_t locations[BUCKET_SLOTS];
};

/* Precedes each encoded record in the ring. A frame never wraps: padding, with hash 0, fills in. */
struct ring_frame {
    uint32_t len;
    _Atomic uint32_t superseded; /* need not be written */
    uint64_t hash;
};

#define RING_ALIGN sizeof(struct ring_frame)

/* One process's pointers into it. All zero if there is no disk tier. */
struct disk_index {
    struct disk_index_header *header;
    _Atomic uint32_t *overflows;
    struct tier_bucket *buckets;
    uint8_t *ring;
    uint64_t bucket_count;
    uint64_t ring_size;
};

uint64_t disk_index_size(uint64_t bucket_count, uint64_t ring_size);

/* False if the disk index's header does not describe it. */
bool disk_index_locate(struct disk_index *disk_index, const struct region *region);

/* ---- Locations ------------------------------------------------------------------------------ */

#define LOCATION_IN_RING (UINT64_C(1) << 63)
#define LOCATION_LENGTH_SHIFT 54
#define LOCATION_OFFSET_BITS 30
#define LOCATION_NUMBER_MASK ((UINT64_C(1) << (LOCATION_LENGTH_SHIFT - LOCATION_OFFSET_BITS)) - 1)

static inline uint64_t location_length(uint64_t location)
{
    uint64_t code = location >> LOCATION_LENGTH_SHIFT & 0x1ff;
    return (17 + (code & 15)) << (code >> 4);
}

static inline uint64_t length_code(uint64_t len)
{
    uint64_t below = max_u64(len, 17) - 1;
    uint64_t exponent = (uint64_t)(59 - __builtin_clzll(below));
    return (exponent << 4 | (below >> exponent & 15)) << LOCATION_LENGTH_SHIFT;
}

static inline uint64_t location_in_ring(uint64_t position, uint64_t len)
{
    return LOCATION_IN_RING | length_code(len) | position;
}

static inline uint64_t location_in_segment(uint64_t number, uint64_t offset, uint64_t len)
{
    return length_code(len) | (number & LOCATION_NUMBER_MASK) << LOCATION_OFFSET_BITS | offset;
}

static inline uint64_t location_offset(uint64_t location)
{
    return location & ((UINT64_C(1) << LOCATION_OFFSET_BITS) - 1);
}

static inline size_t location_place(uint64_t location)
{
    return (location >> LOCATION_OFFSET_BITS) % SEGMENT_TABLE;
}

/* The whole number of the location's segment, or 0 if that has gone. */
static inline uint64_t disk_index_segment_number(const struct disk_index *disk_index,
                                                 uint64_t location)
{
    uint64_t number = LOAD_ACQUIRE(disk_index->header->segments[location_place(location)].number);
    return ((number ^ location >> LOCATION_OFFSET_BITS) & LOCATION_NUMBER_MASK) == 0 ? number : 0;
}

static inline struct ring_frame *disk_index_frame(const struct disk_index *disk_index,
                                                  uint64_t position)
{
    uint64_t offset = (position & ((UINT64_C(1) << LOCATION_LENGTH_SHIFT) - RING_ALIGN));
    return (struct ring_frame *)(disk_index->ring + offset % disk_index->ring_size);
}

/* The record at a location in the ring; empty if the frame, which may be garbage, is too long. */
struct bytes disk_index_ring_record(const struct disk_index *disk_index, uint64_t location);

/* ---- The index ------------------------------------------------------------------------------ */

static inline _Atomic uint64_t *disk_index_hash(const struct disk_index *disk_index, uint64_t slot)
{
    return &disk_index->buckets[slot / BUCKET_SLOTS].hashes[slot % BUCKET_SLOTS];
}

static inline _Atomic uint64_t *disk_index_location(const struct disk_index *disk_index,
                                                    uint64_t slot)
{
    return &disk_index->buckets[slot / BUCKET_SLOTS].locations[slot % BUCKET_SLOTS];
}

static inline _Atomic uint64_t *disk_index_arrivals(const struct disk_index *disk_index,
                                                    uint64_t hash)
{
    return &disk_index->header->arrivals[hash >> (64 - ARRIVAL_CELL_BITS)];
}

static inline void disk_index_prefetch(const struct disk_index *disk_index, uint64_t hash)
{
    uint64_t home = bucket_home(hash, disk_index->bucket_count);
    __builtin_prefetch((const void *)disk_index->buckets[home].hashes);
    __builtin_prefetch((const void *)disk_index->buckets[home].locations);
    __builtin_prefetch((const void *)&disk_index->overflows[home]);
}

/* The bit of header.unjournalled for that hash, and its word. */
static inline _Atomic uint64_t *unjournalled_word(const struct region *region, uint64_t hash)
{
    return &region->header->unjournalled[hash / 64 % UNJOURNALLED_WORDS];
}

static inline uint64_t unjournalled_bit(uint64_t hash)
{
    return UINT64_C(1) << hash % 64;
}

bool disk_index_find(const struct disk_index *disk_index, uint64_t hash, uint64_t *slot);

#endif
