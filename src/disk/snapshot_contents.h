/* What goes into a snapshot, and in which order. snapshot.c does the writing. */
#ifndef DISK_SNAPSHOT_CONTENTS_H
#define DISK_SNAPSHOT_CONTENTS_H

#include "disk/tier.h"

/* Kept free for the last few small blocks. */
#define CLOSING_ROOM (8 * KIB)

void contents_begin(struct tier *tier);

/* Adds a slice to snapshot.filling, and sets snapshot.filled at a block's end. False if it waits.
 */
bool contents_fill(struct tier *tier);

bool contents_are_done(const struct snapshot *snapshot);

enum room {
    ROOM_FOUND,
    ROOM_COMING, /* segments are being dropped for it */
    ROOM_NONE
};

enum room snapshot_claim_room(struct tier *tier, uint64_t bytes);

#endif
