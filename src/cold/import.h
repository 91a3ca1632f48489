/* Filling the tiers while restoring, when there is no loop and so each step waits for the disk. */
#ifndef COLD_IMPORT_H
#define COLD_IMPORT_H

#include "cold/tier.h"

/*
 * Stamps that do not fit are applied to the tier and forgotten. So every entry that a stamp may
 * kill has to be imported before that stamp.
 */
void cold_import(struct cold *cold, const struct entry *entry);
void cold_import_disk_stamp(struct cold *cold, uint64_t hash, uint64_t killed);

/* Takes over an encoded record from another region's ring. */
void cold_import_spilled(struct cold *cold, uint64_t hash, struct bytes record);

/* As drain_closed(), to the end. `cold` may be NULL. */
void cold_import_buffer(struct cold *cold, struct store *store, const struct region *from);

/* Waits until the index and the disk have room. */
void cold_await_room(struct cold *cold);

/* Finishes what restoring has set going, while the old region can still be read. */
void cold_settle(struct cold *cold);

#endif
