/* From the store into the ring, and from the ring into segment files, one batch at a time. */
#ifndef DISK_SPILL_H
#define DISK_SPILL_H

#include "disk/codec.h"
#include "disk/compaction.h"
#include "disk/journal.h"
#include "disk/pressure.h"

struct spill {
    struct tier_context *context;
    struct wanted_work *wanted;
    struct space *space;
    struct disk_io *io;
    struct journal *journal;
    struct segments *segments;
    struct slots *slots;
    struct disk_ring *ring;
    const struct pressure *pressure;
    struct compaction *compaction;

    struct buffer encoded;
    bool troubled; /* the log has said that evictions are being dropped */

    /* The thread's, while the job is busy. */
    struct job job;
    struct batch {
        uint64_t end;
        struct segment_file *file;
        uint64_t offset;
        /* Its results. */
        int fd;
        int failure; /* errno */
        int64_t earliest;
        bool has_tags;
        struct buffer frames;
        struct buffer from; /* the ring location of each frame written */
        struct buffer to;   /* struct placed for each */
    } batch;
    ZSTD_CCtx *deflater;
    struct buffer deflated;
};

/* Once the pointers are set. */
void spill_init(struct spill *spill);

/* After the threads have stopped, and before the segments are closed. */
void spill_free(struct spill *spill);

/* Puts an entry in the tier. False if it has to wait. On a disk that fails, it is dropped. */
bool spill_coded(struct spill *spill, const struct coded *coded);

/* Starts a batch, if enough is waiting or `all` is true. Returns whether it did anything. */
bool spill_work(struct spill *spill, bool all);

#endif
