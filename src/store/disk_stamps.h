/*
 * Stamps that have left memory, and that the disk tier has not been swept for.
 *
 * Memory is swept in milliseconds and a disk in seconds or minutes, so a stamp is needed on disk
 * for far longer. What is needed is just its hash and the version that it kills up to. Those go
 * into one of two hash tables, which are sized by the disk: so a storm of invalidations reads the
 * disk once for each table that it fills, whatever the size of memory. When the table in use is
 * full the other is emptied and takes over, but only once the tier has been swept for all of it.
 */
#ifndef STORE_DISK_STAMPS_H
#define STORE_DISK_STAMPS_H

#include "store/layout.h"

/* Whether there is one with that hash, which kills beyond `horizon` and no further than `upto`. */
bool disk_stamps_kill(const struct region *region, uint64_t hash, uint64_t horizon, uint64_t upto);

/* The primary's own state. All zero at first. */
struct disk_stamps {
    unsigned table; /* in use */
    uint64_t count; /* in it */
};

/* `swept` is the tier's mark. False if both tables are needed, and full. */
bool disk_stamps_add(struct disk_stamps *stamps, const struct region *region, uint64_t hash,
                     uint64_t killed, uint64_t swept);

/* How far the tier has to be swept before the table that is not in use can take over. */
static inline uint64_t disk_stamps_sweep_needed(const struct disk_stamps *stamps,
                                                const struct region *region)
{
    return LOAD_RELAXED(region->header->disk_stamps_latest[!stamps->table]);
}

/* For when no entry in the tier is dead by any of them. */
void disk_stamps_clear(struct disk_stamps *stamps, const struct region *region);

#endif
