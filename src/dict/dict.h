/* A worker's side of a dict. store/budget.h and store/parts.h have the primary's. */
#ifndef DICT_DICT_H
#define DICT_DICT_H

#include <larder/dict.h>

#include "client/link.h"
#include "store/limits.h"

struct larder_dict {
    larder *cache;
    struct holding *holding; /* NULL if it is another thread's dict */

    /* Why the primary is not to be asked for now, or LARDER_OK; and what showed that. */
    larder_status trouble;
    struct error cause;
    uint64_t region_id;
    int64_t alive_until;
    int64_t look_at_us;
};

/* The caller's wall clock as cache time. */
static inline int64_t dict_time(const struct link *link, int64_t now_ms)
{
    int64_t skew = LOAD_RELAXED(link->view.region.header->wall_skew);
    return min_i64(max_i64((int64_t)((uint64_t)now_ms - (uint64_t)skew), EXPIRED_BY_FLUSH + 1),
                   MOST_TIME);
}

/*
 * Reads the element at one end of a list, as larder_dict_get() would a value. If the list has lost
 * it, this is LARDER_OK with a version of 0.
 */
larder_status dict_read_end(larder *cache, struct bytes key, bool is_first, larder_dict_call *call);

#endif
