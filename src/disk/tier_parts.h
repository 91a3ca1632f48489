/* The tier put together, for the files that drive all of it: tier.c, import.c and restore.c. */
#ifndef DISK_TIER_PARTS_H
#define DISK_TIER_PARTS_H

#include "disk/compaction.h"
#include "disk/load.h"
#include "disk/snapshot.h"
#include "disk/spill.h"
#include "disk/tier.h"

/* A part calls only those above it here. The journal reaches the snapshot through a callback. */
struct tier {
    struct tier_context context;
    struct wanted_work wanted;
    struct space space;
    struct disk_io io;
    struct journal journal;
    struct segments segments;
    struct slots slots;
    struct disk_ring ring;
    struct pressure pressure;
    struct compaction compaction;
    struct spill spill;
    struct loads loads;
    struct snapshot snapshot;

    struct tier_hooks hooks;
    bool watermarks_reported; /* the log has said that they kill entries on disk */
};

#endif
