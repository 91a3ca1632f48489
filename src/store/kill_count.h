/* Counting the entries that one invalidation killed, as they are removed. */
#ifndef STORE_KILL_COUNT_H
#define STORE_KILL_COUNT_H

#include "store/entry.h"

struct store;

struct kill_count {
    uint64_t version; /* of the invalidation; 0 when none is being counted */
    int64_t time;
    uint64_t *tags; /* sorted hashes */
    size_t tag_count;
    uint64_t killed;
};

/* Counts for the latest invalidation, which was of these tags. Takes `hashes`, with room for each.
 */
void kill_count_watch(struct store *store, struct bytes ns, struct bytes tags, uint64_t *hashes);

/* Called with each entry as it leaves the cache. */
void kill_count_note(struct store *store, const struct entry *entry, bool on_disk);

/* The count is complete once both tiers have been swept up to kill_count.version. */
uint64_t kill_count_end(struct store *store);

#endif
