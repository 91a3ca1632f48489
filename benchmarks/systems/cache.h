/* Larder as a system under test. Its clients are `larder *`. */
#ifndef BENCH_CACHE_H
#define BENCH_CACHE_H

#include <larder/larder.h>
#include <larder/primary.h>

#include "harness/load.h"

#define DEFAULT_MEMORY (UINT64_C(64) << 20)

struct server cache_start(const char *dir, const larder_config *config);

/* With the first `keys` keys, and memory enough for them. */
struct server cache_start_filled(const char *dir, operation_fn *fill, uint32_t keys);

/* The same running cache, for clients that buffer their writes. */
struct server cache_buffered(const struct server *server);

/* A handle that has buffered a write. From then on, every reader has to look at the buffer. */
larder *cache_begin_buffering(const struct server *server);

void cache_stop(const struct server *server);

/* Sends SIGTERM or SIGKILL and reaps the primary. Returns the most bytes that it had resident. */
uint64_t cache_end(const struct server *server, int signal);

/* After cache_end(): returns once a new primary is ready, and a new worker has read from it. */
void cache_respawn(struct server *server);

larder_stats cache_stats(const struct server *server);

/* Ends the process unless the status is LARDER_OK. */
void cache_check(larder *cache, larder_status status);

/* Stores the keys' values in batches: one larder_submit() and one larder_sync() for each. */
void cache_store(larder *cache, const struct key *keys, size_t count,
                 const larder_set_options *options);

/* How many of the first `keys` keys are present. */
uint32_t cache_count(larder *cache, uint32_t keys);

operation_fn cache_get;
operation_fn cache_get_tiered;
operation_fn cache_verify; /* every byte, in either tier */
operation_fn cache_set;
operation_fn cache_incr;
operation_fn cache_mix;
operation_fn cache_set_batched;
operation_fn cache_set_batched_with_ttl;

#endif
