/* The bytes of disk that the tier's files take, or have been promised. */
#ifndef DISK_SPACE_H
#define DISK_SPACE_H

#include "disk/tier_plan.h"

struct space {
    const struct tier_plan *plan;
    uint64_t segments; /* those being removed included */
    uint64_t removing;
    uint64_t batch; /* reserved for the one being written */
    uint64_t snapshot;
    uint64_t snapshot_wanted; /* it is waiting for this much more */
    bool oversize;            /* while restoring: the files were over the limit to begin with */
};

/* What is on disk, together with all that is promised. */
static inline uint64_t space_committed(const struct space *space)
{
    return space->segments + space->batch + round_up(space->snapshot, 4 * KIB) +
           space->plan->journal_size + OTHER_FILES_SIZE;
}

static inline bool space_has_room(const struct space *space, uint64_t bytes)
{
    return space_committed(space) + bytes <= space->plan->limit;
}

/* What a snapshot could have, with no segment beside it. */
static inline uint64_t space_for_snapshot(const struct space *space)
{
    return space->plan->limit - space->plan->journal_size - OTHER_FILES_SIZE;
}

#endif
