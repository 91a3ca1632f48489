/*
 * Several hosts, each with its own cache, that meet in Redis or Valkey. Link with `larder-redis`.
 *
 *     larder_redis *redis;
 *     larder_redis_open(cache, &redis);
 *     const larder_layer *layers[] = {larder_layer_shared(), larder_redis_layer(redis)};
 *     ... give `layers` to larder_fetcher_open() or larder_service_open() ...
 *
 * A host is configured once, by `larder serve --redis URL` or larder_redis_configure(). Its workers
 * get the address and the password from their primary.
 *
 * Guarantees
 *
 *   - A change that has returned LARDER_OK removes the older copies from every host. A host that is
 *     cut off or stopped catches up later, or else flushes the namespace.
 *   - A load that began before such a change is not kept on any host, or in Redis.
 *   - A change that Redis did not confirm is LARDER_UNREACHABLE. It is made on this host all the
 *     same, but older copies may remain elsewhere and come back: repeat it.
 *   - A fetch never fails because of Redis, and once that is known to be down, never waits for it.
 *     A local hit never touches the network.
 *   - No call holds Redis for a time that grows with the data.
 *
 * Other hosts learn of a change shortly after the call returns, not before. docs/redis.md says how
 * stale they can be, what a failover can lose, and what Redis has to provide and carry.
 */
#ifndef LARDER_REDIS_H
#define LARDER_REDIS_H

#include <larder/layer.h>
#include <larder/limit.h>
#include <larder/primary.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Configuring a host: larder_errmsg(NULL) explains a failure, and shows no password ------ */

/* TLS that accepts any certificate. Whoever can intercept the connection gets the password. */
#define LARDER_REDIS_TLS_UNVERIFIED 1U

typedef struct larder_redis_config {
    /*
     * One server            redis://[[USER]:PASSWORD@]HOST[:PORT][/DB]
     *                       unix://[[USER]:PASSWORD@]PATH[?db=DB]
     * A Cluster             redis://[[USER]:PASSWORD@]HOST[:PORT][,HOST[:PORT]...]
     * Through Sentinels     redis+sentinel://[[USER]:PASSWORD@]HOST[:PORT][,...]/MASTER[/DB]
     *
     * "rediss" for "redis" asks for TLS. "valkey" and "valkeys" mean the same as those two.
     */
    const char *url;
    /* If the URL has none, the password is this file's one line, else $LARDER_REDIS_PASSWORD. */
    const char *password_file;
    const char *prefix;         /* of every key in Redis; default "larder" */
    int64_t connect_timeout_ms; /* default 2,000 */
    int64_t command_timeout_ms; /* default 1,000 */
    /* While cut off, flush the fleet's namespaces this often. At least 1,000; default never. */
    int64_t max_stale_ms;
    uint64_t stream_length; /* changes kept in each namespace for catching up; default 100,000 */
    /* For TLS. The files are PEM, and the primary and each worker read them. */
    const char *ca_file;   /* the authorities to trust; default: the system's */
    const char *cert_file; /* a client certificate, and any chain; default: none */
    const char *key_file;  /* its key, not encrypted; default: in cert_file */
    const char *tls_name;  /* that a server's certificate must have; default: its host */
    /* Default: Sentinels that ask for a password are given the master's user and password. */
    const char *sentinel_password_file;
    uint32_t flags; /* LARDER_REDIS_* */
    uint64_t reserved[3];
} larder_redis_config;

/* As larder_config_setting() and larder_config_set(). The names begin with "redis". */
LARDER_API const larder_setting *larder_redis_config_setting(size_t index);
LARDER_API larder_status larder_redis_config_set(larder_redis_config *redis, const char *name,
                                                 const char *value);

/*
 * Makes the primary that is started with `config` a host of the fleet, by giving it a companion.
 * This does not connect: the primary starts whether or not Redis answers, but is ready only once it
 * has caught up or has failed to connect. Use each config for one cache directory.
 */
LARDER_API larder_status larder_redis_configure(larder_config *config,
                                                const larder_redis_config *redis);

/* Frees that companion, once no primary or handle uses the config. Without one, it does nothing. */
LARDER_API void larder_redis_unconfigure(larder_config *config);

/* ---- Workers -------------------------------------------------------------------------------- */

/* Any number of threads may use one at once. It survives fork(), and connects when first needed. */
typedef struct larder_redis larder_redis;

/* LARDER_MISS if the primary has no Redis configured. `cache` may be closed afterwards. */
LARDER_API larder_status larder_redis_open(larder *cache, larder_redis **redis);

/* After the fetchers and services that use its layer. NULL is ignored. */
LARDER_API void larder_redis_close(larder_redis *redis);

/* "redis". List it below the shared cache. It lasts as long as `redis`. */
LARDER_API const larder_layer *larder_redis_layer(larder_redis *redis);

/*
 * Each of the rest is the call of the same name in <larder/larder.h> or <larder/limit.h>, for the
 * whole fleet. `cache` gives the namespace, and larder_errmsg(cache) explains a failure.
 */

/* LARDER_MISS if neither Redis nor this host had the key. Other hosts lose it either way. */
LARDER_API larder_status larder_redis_delete(larder_redis *redis, larder *cache, const void *key,
                                             size_t key_len);

/*
 * *removed (optional) is the count in Redis or on this host, whichever is greater. Beyond a few
 * thousand, Redis's can include entries that it has just expired or evicted.
 */
LARDER_API larder_status larder_redis_invalidate(larder_redis *redis, larder *cache,
                                                 const char *const *tags, size_t tag_count,
                                                 uint64_t *removed);

LARDER_API larder_status larder_redis_flush(larder_redis *redis, larder *cache);
LARDER_API larder_status larder_redis_flush_prefix(larder_redis *redis, larder *cache,
                                                   const void *prefix, size_t prefix_len);

/* One namespace at a time in Redis, where it leaves the limiters. */
LARDER_API larder_status larder_redis_flush_all(larder_redis *redis, larder *cache);

/*
 * The counter is in Redis alone: add 0 to read it. The deletes and flushes above remove it. After
 * LARDER_UNCERTAIN it was applied once or not at all, so repeat it only with an idempotency key.
 */
LARDER_API larder_status larder_redis_incr(larder_redis *redis, larder *cache, const void *key,
                                           size_t key_len, int64_t delta,
                                           const larder_incr_options *options, int64_t *value);

/*
 * The limiter is in Redis alone, and every call is a round trip: there are no batches. An outage is
 * Redis's. For GCRA, burst * period_ms is at most 2^52.
 */
LARDER_API larder_status larder_redis_limit(larder_redis *redis, larder *cache, const void *key,
                                            size_t key_len, const larder_rate *rate,
                                            const larder_limit_options *options,
                                            larder_decision *decision);
LARDER_API larder_status larder_redis_limit_peek(larder_redis *redis, larder *cache,
                                                 const void *key, size_t key_len,
                                                 const larder_rate *rate,
                                                 const larder_limit_options *options,
                                                 larder_decision *decision);
LARDER_API larder_status larder_redis_limit_reset(larder_redis *redis, larder *cache,
                                                  const void *key, size_t key_len,
                                                  const larder_rate *rate);

#ifdef __cplusplus
}
#endif

#endif
