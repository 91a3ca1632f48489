/* Redis as a peer: a private server on a Unix socket, which saves only when told to. */
#ifndef BENCH_REDIS_H
#define BENCH_REDIS_H

#include "harness/load.h"

/* With a `max_memory` other than 0, it evicts by LRU to stay within that many bytes. */
struct server redis_start(uint64_t max_memory);
void redis_stop(const struct server *server);

uint64_t redis_count(const struct server *server);

/* SAVE, which returns once the file is synced. */
void redis_save(const struct server *server);

/*
 * Kills the server and starts another, which loads what was saved. Returns the nanoseconds from its
 * socket's opening to its first answer, which leaves out the start of the program itself.
 */
int64_t redis_reload(struct server *server);

/*
 * Removes the `keys` entries that redis_set_tagged() stored, by a Lua script that reads their tag's
 * set. Returns the nanoseconds that the call took.
 */
int64_t redis_invalidate(const struct server *server, uint32_t keys);

/* Before redis_limit(): a Lua fixed window of REDIS_LIMIT a day. */
#define REDIS_LIMIT 10000
void redis_load_limiter(const struct server *server);

/* BGSAVE, and the wait for its end. */
disturbance_fn redis_save_in_background;

operation_fn redis_mix;
operation_fn redis_get;
operation_fn redis_verify; /* every byte */
operation_fn redis_set;
operation_fn redis_incr;
operation_fn redis_set_pipelined;
operation_fn redis_set_pipelined_with_ttl;
operation_fn redis_incr_pipelined;
operation_fn redis_set_tagged;
operation_fn redis_limit;
operation_fn redis_limit_pipelined;

#endif
