/* How a part of the tier asks for another's work without calling it: tier_work() sees to it. */
#ifndef DISK_WANTED_WORK_H
#define DISK_WANTED_WORK_H

#include "disk/context.h"

struct wanted_work {
    bool compaction;         /* something has happened that may call for a pass over a segment */
    bool spill;              /* someone is waiting for the ring to drain */
    uint64_t sweep;          /* someone is waiting for the tier to be swept up to this version */
    uint64_t snapshot_sweep; /* a snapshot is; else 0 */
};

/* Asks for the tier to be swept up to that version, and says whether it has been. */
static inline bool want_sweep(struct wanted_work *wanted, const struct tier_context *context,
                              uint64_t version)
{
    if (context_swept(context) >= version)
        return true;
    wanted->compaction |= version > wanted->sweep;
    wanted->sweep = max_u64(wanted->sweep, version);
    return false;
}

/* Asks for everything that makes room. */
static inline void want_room(struct wanted_work *wanted)
{
    wanted->spill = wanted->compaction = true;
}

#endif
