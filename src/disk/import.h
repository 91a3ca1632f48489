/* Filling the tiers while restoring, when there is no loop and so each step waits for the disk. */
#ifndef DISK_IMPORT_H
#define DISK_IMPORT_H

#include "disk/disk_index.h"
#include "disk/tier.h"

/*
 * Stamps that do not fit are applied to the tier and forgotten. So every entry that a stamp may
 * kill has to be imported before that stamp.
 */
void tier_import(struct tier *tier, const struct entry *entry);
void tier_import_disk_stamp(struct tier *tier, uint64_t hash, uint64_t killed);

/* Takes over the segments, the ring and the disk stamps of a primary that crashed. */
void tier_import_crashed(struct tier *tier, const struct region *old,
                         const struct disk_index *index);

/* As drain_closed(), to the end. `tier` may be NULL. */
void tier_import_buffer(struct tier *tier, struct store *store, const struct region *from);

/* Waits until the index and the disk have room. */
void tier_await_room(struct tier *tier);

/* Finishes what restoring has set going, while the old region can still be read. */
void tier_settle(struct tier *tier);

#endif
