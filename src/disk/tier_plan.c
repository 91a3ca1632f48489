#include "disk/tier_plan.h"

#include <inttypes.h>

#include "disk/disk_index.h"

#define DEFAULT_DISK GIB
#define LEAST_DISK (256 * KIB)
#define MOST_DISK (256 * GIB)

#define SEGMENTS_A_DISK 64
#define LEAST_SEGMENT (8 * KIB)
#define MOST_SEGMENT (512 * MIB)

#define SLOTS_A_DISK_STAMP 16
#define MOST_DISK_STAMPS MIB

larder_status tier_plan_make(struct tier_plan *plan, struct plan *store_plan, uint64_t disk,
                             struct error *error)
{
    *plan = (struct tier_plan){0};
    if (disk == LARDER_DISK_OFF)
        return LARDER_OK;
    if (disk == 0)
        disk = DEFAULT_DISK;
    if (disk < LEAST_DISK || disk > MOST_DISK)
        return FAIL(error, LARDER_INVALID,
                    "disk is %" PRIu64 " bytes; it must be %" PRIu64 "K to %" PRIu64 "G, or off",
                    disk, LEAST_DISK / KIB, MOST_DISK / GIB);

    /* A slot for every 128 bytes of a small disk, and for every 512 of a large one. */
    uint64_t slots = min_u64(disk / 128, 512 * KIB + disk / 512);
    /* Several of the largest records, but no more than the disk holds is of use. */
    uint64_t ring =
        max_u64(min_u64(6 * store_plan->shape.record_limit, 2 * disk), min_u64(disk / 8, 8 * MIB));
    *plan = (struct tier_plan){
        .limit = disk,
        .segment_size = min_u64(max_u64(disk / SEGMENTS_A_DISK, LEAST_SEGMENT), MOST_SEGMENT),
        .journal_size = round_up(max_u64(disk / 32, 32 * KIB), 4 * KIB),
        .bucket_count = slots / BUCKET_SLOTS,
        .ring_size = round_up(ring, RING_ALIGN),
    };
    store_plan->shape.disk_stamp_count =
        round_up(min_u64(slots / SLOTS_A_DISK_STAMP, MOST_DISK_STAMPS),
                 REGION_ALIGN / 2 / sizeof(struct disk_stamp));
    store_plan->shape.disk_index_size = disk_index_size(plan->bucket_count, plan->ring_size);
    return LARDER_OK;
}
