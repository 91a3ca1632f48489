/*
 * Carrying a crashed primary's region over into a new one.
 *
 * Guarantee: every acknowledged change holds, and the one in flight holds wholly or not at all.
 *
 * Why: the index says which records are current, and each step of moving or evicting one changes a
 * single slot, so any moment is a consistent one. A change that touches more is first written out
 * as an intent. If that is armed, it is applied here in full, on top of however much had been done;
 * if it is not, nothing had been. A key caught in both tiers is the same in each, or newer in
 * memory.
 */
#ifndef SERVER_TAKEOVER_RECOVER_H
#define SERVER_TAKEOVER_RECOVER_H

#include "disk/disk_index.h"
#include "disk/tier.h"
#include "store/store.h"

/* A crashed primary's region, which is untrusted, and read-only but for its write buffer. */
struct crashed {
    struct region region;
    struct disk_index disk_index;
    struct intent intent;
    uint64_t tail;
    uint64_t head; /* short of an armed intent's records */
};

/*
 * Maps the region in that file and checks everything that recovery will follow. LARDER_CORRUPT if
 * no crash could have left it so. Call mapping_close() on crashed->region whatever the status.
 */
larder_status recover_open(struct crashed *crashed, int fd, struct error *error);

/* After import_begin() with the crashed region's lineage. `tier` may be NULL. */
void recover_into(const struct crashed *crashed, struct store *store, struct tier *tier);

#endif
