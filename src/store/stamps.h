/* Invalidating tags and flushing prefixes. `tags` has passed limit_tags(). */
#ifndef STORE_STAMPS_H
#define STORE_STAMPS_H

#include "store/store.h"

enum stamping {
    STAMP_TIME_ONLY,
    STAMP_KILL,
    STAMP_KILL_COUNTED
};

/* Both are LARDER_TOO_LARGE, with the size as the outcome's value, beyond stamps_limit(). */
larder_status stamps_write(struct store *store, struct bytes ns, struct bytes tags,
                           enum stamping stamping, int64_t wall_ms);
larder_status stamps_flush(struct store *store, struct bytes ns, struct bytes prefix,
                           int64_t wall_ms);

/* Invalidates the tags, and starts counting what that killed. One count runs at a time. */
larder_status kill_count_begin(struct store *store, struct bytes ns, struct bytes tags,
                               int64_t wall_ms);

/* Makes room for `count` stamps that take `bytes` together. */
larder_status stamps_make_room(struct store *store, uint64_t bytes, uint64_t count);

/* The most bytes of stamps that one change can write, and the size of one. */
uint64_t stamps_limit(const struct store *store);
uint64_t stamp_size(struct bytes ns, struct bytes key);

#endif
