/* How the disk limit is divided among the tier's files, and how large its index is. */
#ifndef DISK_TIER_PLAN_H
#define DISK_TIER_PLAN_H

#include "base/error.h"
#include "base/logger.h"
#include "store/store.h"

/* The log, the lock and the control page. */
#define OTHER_FILES_SIZE (LOG_FILE_LIMIT + 8 * KIB)

/* All zero if the tier is off. */
struct tier_plan {
    uint64_t limit;
    uint64_t segment_size;
    uint64_t journal_size;
    uint64_t bucket_count;
    uint64_t ring_size;
};

/* Also sets the disk index's size in the store's plan. */
larder_status tier_plan_make(struct tier_plan *plan, struct plan *store_plan, uint64_t disk,
                             struct error *error);

#endif
