/* Removals in Redis and on the other hosts, but not on this one. */
#ifndef REDIS_WORKER_CHANGES_H
#define REDIS_WORKER_CHANGES_H

#include "redis/worker/call.h"

larder_status change_delete(struct call *call, const void *key, size_t key_len);
larder_status change_invalidate(struct call *call, const char *const *tags, size_t count,
                                uint64_t *removed);
larder_status change_flush(struct call *call, const void *prefix, size_t prefix_len);

/* Looks at MEMBERS_A_PRUNING members, chosen at random, and forgets those of evicted entries. */
#define MEMBERS_A_PRUNING 64
larder_status change_prune(struct call *call);

#endif
