/*
 * The reading half of the disk tier. Like the store's, it writes nothing shared and waits for no
 * process: it copies the record, then checks that the slot still has the location it copied from.
 * A location is never reused, so the copy is then what the index meant all along.
 */
#ifndef DISK_LOOKUP_H
#define DISK_LOOKUP_H

#include "disk/codec.h"
#include "disk/disk_index.h"

/* One worker's buffers. All zero at first. */
struct lookup {
    struct buffer frame;
    struct buffer value;
    ZSTD_DCtx *inflater;
};

struct tier_query {
    const struct region *region;
    const struct disk_index *disk_index;
    const char *path; /* of the cache directory */
    const struct name *name;
    int64_t now;
    bool wants_value; /* otherwise only its length is right */
};

/*
 * The live entry of that name, borrowed from `lookup` until its next use. LARDER_CORRUPT if the
 * index has the key but its record is damaged.
 */
larder_status lookup_entry(struct lookup *lookup, const struct tier_query *query,
                           struct entry *entry, struct error *error);

/* Whether an entry that is in the tier has expired or been killed. */
bool lookup_is_dead(const struct region *region, const struct disk_index *disk_index,
                    const struct entry *entry, int64_t now);

/* Of an entry that is taken for killed: whether only a watermark says so, which may be wrong. */
bool lookup_is_below_watermark(const struct region *region, const struct disk_index *disk_index,
                               const struct entry *entry);

/* As reader_collect(). */
bool lookup_collect(const struct disk_index *disk_index, uint64_t first, uint64_t last,
                    struct buffer *hashes);

/* Leaves it all zero. */
void lookup_close(struct lookup *lookup);

#endif
