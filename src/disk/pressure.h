/* Whether the disk or its index is short of room. */
#ifndef DISK_PRESSURE_H
#define DISK_PRESSURE_H

#include "disk/context.h"
#include "disk/disk_index_write.h"
#include "disk/ring.h"
#include "disk/segments.h"
#include "disk/space.h"

/* What the answer depends on. */
struct pressure {
    const struct tier_context *context;
    const struct space *space;
    const struct segments *segments;
    const struct slots *slots;
    const struct disk_ring *ring;
};

/* Whether a segment has to go; with `nearly`, whether it is so urgent that writes should wait. */
bool pressure_is_high(const struct pressure *pressure, bool nearly);

/* Once the ring is written, the snapshot has its room and the removals are over. */
bool pressure_leaves_less_than(const struct pressure *pressure, uint64_t bytes);

/* The segment to compact, or NULL if that would not help. */
struct segment_file *pressure_find_sparsest(const struct pressure *pressure);

#endif
