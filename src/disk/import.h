/* Filling the tiers while restoring, when there is no loop and so each step waits for the disk. */
#ifndef DISK_IMPORT_H
#define DISK_IMPORT_H

#include "disk/tier.h"

/*
 * Stamps that do not fit are applied to the tier and forgotten. So every entry that a stamp may
 * kill has to be imported before that stamp.
 */
void tier_import(struct tier *tier, const struct entry *entry);
void tier_import_disk_stamp(struct tier *tier, uint64_t hash, uint64_t killed);

/* Takes over an encoded record from another region's ring. */
void tier_import_spilled(struct tier *tier, uint64_t hash, struct bytes record);

/* As drain_closed(), to the end. `cold` may be NULL. */
void tier_import_buffer(struct tier *tier, struct store *store, const struct region *from);

/* Waits until the index and the disk have room. */
void tier_await_room(struct tier *tier);

/* Finishes what restoring has set going, while the old region can still be read. */
void tier_settle(struct tier *tier);

#endif
