/* The limits on what can be stored. A worker checks them to refuse at once, the primary to be safe.
 */
#ifndef STORE_LIMITS_H
#define STORE_LIMITS_H

#include "store/entry.h"

/* Early enough that a version made from it has room to grow: the year 2213. */
#define MOST_TIME ((INT64_MAX >> VERSION_TIME_SHIFT) / 8 * 7)

/* `what` names the argument in the error's sentence. */
larder_status limit_length(const char *what, struct bytes bytes, size_t least, size_t most,
                           struct error *error);

static inline larder_status limit_key(struct bytes key, struct error *error)
{
    return limit_length("key", key, 1, LARDER_MAX_KEY_LEN, error);
}

/* 0 and LARDER_NEVER pass. */
larder_status limit_ttl(const char *what, int64_t ms, struct error *error);

/* Checks a list of NUL-terminated tags, and counts them. */
larder_status limit_tags(struct bytes tags, uint32_t *count, struct error *error);

/* Checks the value, the number of tags and the whole record's size. */
larder_status limit_entry(const struct shape *shape, const struct entry *entry,
                          struct error *error);

bool limit_time(int64_t time);
bool limit_lineage(const struct lineage *lineage);

/* Whether a record from a file or another region is one that a store could have written. */
bool limit_record(const struct entry *entry);

#endif
