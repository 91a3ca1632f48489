/* What goes into a snapshot, and in which order. snapshot.c does the writing. */
#ifndef COLD_CONTENTS_H
#define COLD_CONTENTS_H

#include "cold/tier.h"

/* Kept free for the last few small blocks. */
#define CLOSING_ROOM (8 * KIB)

void contents_begin(struct cold *cold);

/* Adds a slice to snapshot.filling, and sets snapshot.filled at a block's end. False if it waits.
 */
bool contents_fill(struct cold *cold);

bool contents_are_done(const struct snapshot *snapshot);

enum room {
    ROOM_FOUND,
    ROOM_COMING, /* segments are being dropped for it */
    ROOM_NONE
};

enum room snapshot_claim_room(struct cold *cold, uint64_t bytes);

#endif
