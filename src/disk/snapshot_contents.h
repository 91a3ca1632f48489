/* What goes into a snapshot, and in which order. snapshot.c does the writing. */
#ifndef DISK_SNAPSHOT_CONTENTS_H
#define DISK_SNAPSHOT_CONTENTS_H

#include "disk/blocks.h"
#include "disk/compaction.h"
#include "disk/snapshot_budget.h"

/* Kept free for the last few small blocks. */
#define CLOSING_ROOM (8 * KIB)

enum snapshot_kind {
    SNAPSHOT_NONE,
    SNAPSHOT_INDEX, /* all but the entries in memory */
    SNAPSHOT_LIVE,
    SNAPSHOT_FINAL
};

struct snapshot_contents {
    const struct tier_context *context;
    struct wanted_work *wanted;
    struct space *space;
    const struct segments *segments;
    const struct slots *slots;
    const struct compaction *compaction;
    const struct job *writer; /* busy while the last block is being written */

    enum snapshot_kind kind;
    size_t phase;
    uint64_t cursor;
    struct about about;
    struct snapshot_budget budget;
    struct watermark *watermarks; /* budget.cell_count of them */
    bool listed;                  /* the segments have been */
    uint64_t drain_ticket;

    uint64_t left_out; /* entries, for want of room */
    uint64_t unsaved;  /* entries that may not reach the disk */
    uint64_t idempotency_left_out;
    uint64_t losses_at_closing; /* of the tier's entries, when the primary began to stop */

    struct buffer filling;
    enum block_type filling_type;
    bool filled; /* it is a whole block */
    uint64_t filled_entries;
};

enum progress {
    MORE,
    WAITING,
    DONE,
    NO_MEMORY
};

void contents_begin(struct snapshot_contents *contents, enum snapshot_kind kind);

/* Adds a slice to `filling`, and sets `filled` at a block's end. DONE is said of each phase. */
enum progress contents_fill(struct snapshot_contents *contents);

bool contents_are_done(const struct snapshot_contents *contents);

void contents_free(struct snapshot_contents *contents);

enum room {
    ROOM_FOUND,
    ROOM_COMING, /* segments are being dropped for it */
    ROOM_NONE
};

enum room contents_claim_room(struct snapshot_contents *contents, uint64_t bytes);

#endif
