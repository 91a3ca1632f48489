/* The records in the region that wait to be written to a segment. Workers can read them there. */
#ifndef DISK_RING_H
#define DISK_RING_H

#include "disk/context.h"
#include "disk/disk_index_write.h"

struct disk_ring {
    const struct tier_context *context;
    struct slots *slots;

    uint64_t tail;
    uint64_t head;
    uint64_t swept; /* as segment.swept, for the ring */
    uint64_t mark;  /* a position, and the same for what is beyond it */
    uint64_t swept_at_mark;
    bool blocked;     /* its next batch does not fit on the disk */
    int64_t retry_us; /* after a failed write, evictions are dropped until then; else 0 */
};

static inline uint64_t ring_used(const struct disk_ring *ring)
{
    return ring->head - ring->tail;
}

/* What a record of that length takes in the ring. */
static inline uint64_t ring_frame_size(uint64_t len)
{
    return round_up(sizeof(struct ring_frame) + len, RING_ALIGN);
}

/* Appends an encoded record and points the index at it. False if there is no room. */
bool ring_append(struct disk_ring *ring, uint64_t hash, struct bytes record);

/*
 * A ring that never empties is still swept, by what is in it being written out. This raises `swept`
 * once the tail has passed the mark, and returns whether it has changed.
 */
bool ring_advance_swept(struct disk_ring *ring);

#endif
