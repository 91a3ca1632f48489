/*
 * Going through one segment at a time, to keep the disk within its limit and free of the dead.
 *
 * When room is short, in this order: a segment with nothing indexed is removed; one that may hold
 * dead entries is swept; one that is at least a quarter dead is compacted; the oldest is dropped.
 * With room to spare, segments are swept for whoever is waiting, and otherwise at leisure.
 *
 * Limit: sweeping for room is paid for by what is written, so that a large tier under constant
 * invalidation is not read over and over. Without credit, the oldest goes although others are dead.
 */
#ifndef DISK_COMPACTION_H
#define DISK_COMPACTION_H

#include "base/buffer.h"
#include "disk/disk_io.h"
#include "disk/pressure.h"
#include "disk/wanted_work.h"

enum pass {
    PASS_NONE,
    PASS_SWEEP,   /* removes the dead from the index */
    PASS_COMPACT, /* and moves the living to the ring */
    PASS_DROP     /* removes what is left, then the file */
};

struct compaction {
    struct tier_context *context;
    struct wanted_work *wanted;
    const struct space *space;
    struct disk_io *io;
    struct segments *segments;
    struct slots *slots;
    struct disk_ring *ring;
    const struct pressure *pressure;

    uint64_t final_size; /* while closing: about how much room to compact for */
    int64_t credit;      /* bytes that may be swept to avoid dropping a segment */
    uint64_t turns;
    int64_t rest_until_us;

    /* The pass under way. */
    enum pass pass;
    struct segment_file *file;
    uint64_t offset; /* of the first byte in `window`; while dropping, a slot */
    uint64_t end;
    uint64_t target; /* what segment.swept and segment.earliest become */
    int64_t earliest;
    bool unreadable;
    bool unasked; /* no one is waiting for this sweep */
    int64_t began_us;

    /* The thread's, while the job is busy. */
    struct job job;
    int fd;
    struct buffer window;
    size_t to_read;
    ssize_t got;
};

/* Once the pointers are set. */
void compaction_init(struct compaction *compaction);
void compaction_free(struct compaction *compaction);

/* One slice. Returns whether there may be more at once. */
bool compaction_work(struct compaction *compaction);

/* Call as a batch from the ring is accepted. Nothing in it expires before `earliest`. */
void compaction_note_append(struct compaction *compaction, const struct segment_file *file,
                            uint64_t bytes, int64_t earliest);

#endif
