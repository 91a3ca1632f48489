/*
 * Showing that no flush covers a key, without hashing each of its prefixes.
 *
 * A reader has to consider only the lengths that have been flushed since the last sweep, in its own
 * class of namespaces. For each of those, a flush has raised a cell that is chosen by the last few
 * bytes of its prefix, which cost one load and one multiplication to try. So a hit is as cheap
 * after any history of flushes as before it.
 */
#ifndef STORE_PREFIX_FILTER_H
#define STORE_PREFIX_FILTER_H

#include "store/entry.h"

/* It holds the greatest `killed` of the flushes whose prefixes have that length and end alike. */
static inline _Atomic uint64_t *prefix_cell(const struct region *region, uint64_t ns_seed,
                                            struct bytes prefix)
{
    const uint8_t *bytes = prefix.data;
    size_t len = min_u64(prefix.len, LONGEST_FILTERED);
    uint64_t end = 0;
    if (len >= sizeof end)
        memcpy(&end, bytes + len - sizeof end, sizeof end);
    for (size_t i = 0; len < sizeof end && i < len; i++)
        end = end << 8 | bytes[i];
    uint64_t mixed = (end ^ (ns_seed + (len << 20))) * UINT64_C(0x9e3779b97f4a7c15);
    return &region->recent[cell_of(region, mixed >> 32)];
}

/*
 * True if no flush after `horizon` covers the key of an entry in memory. `swept` is header.swept
 * from before the entry's slot was loaded.
 */
bool prefix_filter_clears(const struct region *region, struct bytes ns, struct bytes key,
                          uint64_t horizon, uint64_t swept);

/* The primary's own state: the lengths that were flushed since the sweep's pass began. */
struct prefix_filter {
    uint64_t lengths[NAMESPACE_CLASSES][FILTERED_WORDS];
};

/* Before the flush takes effect. */
void prefix_filter_add(struct prefix_filter *filter, const struct region *region,
                       const struct name *prefix, uint64_t killed);

/* After header.swept has been raised by a pass, at whose beginning `filter` was zeroed. */
void prefix_filter_narrow(const struct prefix_filter *filter, const struct region *region);

/* For when header.swept is lowered: every length that was ever flushed is in doubt again. */
void prefix_filter_widen(struct prefix_filter *filter, const struct region *region);

#endif
