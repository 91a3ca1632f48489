/* memcached as a peer: a private server on a Unix socket, through libmemcached. */
#ifndef BENCH_MEMCACHED_H
#define BENCH_MEMCACHED_H

#include "harness/load.h"

/* With its default of 64M and four threads. */
struct server memcache_start(void);
void memcache_stop(const struct server *server);

operation_fn memcache_set;
operation_fn memcache_mix;

#endif
