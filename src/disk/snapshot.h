/*
 * Writing a snapshot, a block at a time, while the cache goes on changing.
 *
 * Guarantee: the snapshot and its journal together never hold anything that was killed. The journal
 * starts before the first block. Whatever is copied was live at that moment, and from then on its
 * death is journalled: an entry in memory is marked as saved, and one on disk always is.
 *
 * The old snapshot goes first, since two might not fit the disk. Until the new one is complete, a
 * crash that also loses the region starts empty.
 */
#ifndef DISK_SNAPSHOT_H
#define DISK_SNAPSHOT_H

#include "disk/disk_io.h"
#include "disk/journal.h"
#include "disk/snapshot_contents.h"
#include "disk/tier.h"

struct snapshot {
    const struct tier_context *context;
    struct tier_host host;
    struct wanted_work *wanted;
    struct space *space;
    struct disk_io *io;
    struct journal *journal;
    struct snapshot_contents contents;

    enum snapshot_kind requested;
    enum snapshot_kind kind; /* of the one being written, or on disk */
    bool writing;
    uint64_t begun; /* counts */
    uint64_t ended;
    larder_status status; /* of the latest to end */
    bool outrun;          /* it failed only because changes filled its journal */
    struct error error;
    bool troubled; /* the log has said that there is none */
    int64_t retry_us;
    uint64_t losses_at_end; /* of the tier's entries, when the latest ended */

    /* The thread's, while the job is busy. */
    struct job job;
    uint64_t id;
    uint64_t entries; /* in both tiers, when it began */
    int fd;
    int journal_fd;
    int failure; /* errno */
    uint64_t offset;
    enum block_type type;
    struct buffer body;
    ZSTD_CCtx *deflater;
    struct buffer deflated;
};

/* Once the pointers are set. It becomes the journal's owner. */
void snapshot_init(struct snapshot *snapshot);
void snapshot_free(struct snapshot *snapshot);

/* Removes the snapshot and the journal of the last primary, once they have been restored. */
larder_status snapshot_remove_restored(struct snapshot *snapshot, struct error *error);

/* Returns the value of `ended` at which one of that kind, begun after now, is over. */
uint64_t snapshot_request(struct snapshot *snapshot, enum snapshot_kind kind);

/* One slice. Returns whether there may be more at once. */
bool snapshot_work(struct snapshot *snapshot);

/* Whether snapshot_work() has something to start, or to go on with after a sweep. */
bool snapshot_is_ready(const struct snapshot *snapshot);

/* Whether a final snapshot has listed the segments, so that they have to stay as they are. */
bool snapshot_holds_segments(const struct snapshot *snapshot);

/* Replaces one that has failed or is in the way. */
void snapshot_tick(struct snapshot *snapshot, int64_t now_us);

#endif
