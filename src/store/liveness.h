/*
 * Whether an invalidation or a flush has killed an entry. Part of the reading half.
 *
 * Three filters keep most reads away from the stamps themselves: nothing was killed since the entry
 * was stored or last swept; nothing that was flushed since then is like a prefix of its key; and
 * none of its tags' cells has seen an invalidation since then.
 */
#ifndef STORE_LIVENESS_H
#define STORE_LIVENESS_H

#include "store/prefix_filter.h"

/* Which invalidations to consider, by version. */
struct stamp_range {
    uint64_t after;
    uint64_t upto;
    bool on_disk; /* the entry may have outlived a stamp, so the disk stamps and watermarks count */
    bool no_watermarks; /* but not the watermarks, which may kill more than their stamps did */
    bool counting;      /* `upto` is just before the invalidation that is being counted */
};

static inline uint64_t entry_cell(const struct region *region, const struct entry *entry,
                                  uint32_t tag)
{
    uint16_t cell;
    memcpy(&cell, entry->cells + tag * sizeof cell, sizeof cell);
    return cell & (region->shape.cell_count - 1);
}

/* True if the filters alone show that no stamp after `swept` kills this entry in the arena. */
ALWAYS_INLINE bool liveness_is_clear(const struct region *region, const struct entry *entry,
                                     uint64_t swept)
{
    uint64_t horizon = max_u64(entry->version, swept);
    /* Pairs with the release in link_records, which follows the stores to the other filters. */
    if (LIKELY(LOAD_ACQUIRE(region->header->last_kill) <= horizon))
        return true;
    if (LOAD_RELAXED(region->header->last_flush) > horizon &&
        !prefix_filter_clears(region, entry->name.ns, entry->name.key, horizon, swept))
        return false;
    for (uint32_t i = 0; i < entry->tag_count; i++) {
        if (LOAD_RELAXED(region->recent[entry_cell(region, entry, i)]) > horizon)
            return false;
    }
    return true;
}

/* The entry's bytes may be garbage, and then so is the answer. */
bool liveness_killed(const struct region *region, const struct entry *entry,
                     const struct stamp_range *range);

/* The wall-clock time recorded against a tag, or 0. */
int64_t liveness_tag_time(const struct region *region, const struct name *tag);

#endif
