/* A worker's side: a pool of connections behind a circuit breaker. */
#ifndef REDIS_CLIENT_H
#define REDIS_CLIENT_H

#include "redis/request.h"

struct larder_redis {
    larder_layer layer;
    /* Under connections_lock(). */
    struct settings settings;
    SLIST_HEAD(, connection) idle;
    unsigned failures; /* in a row */
    int64_t open_until_ms;
    char trouble[TROUBLE_SIZE];
};

/* One thread's use of Redis, for one or several requests. */
struct visit {
    larder_redis *redis;
    larder *cache; /* for hints and sentences; may be NULL */
    const char *ns;
    struct settings settings;
    struct connection *connection;
    redisReply *reply; /* the latest */
    struct request request;
};

/* Call visit_end() whatever the status. LARDER_UNREACHABLE at once if the breaker is open. */
larder_status visit_begin(struct visit *visit, larder_redis *redis, larder *cache, const char *ns);

/* Begins visit->request. */
struct request *visit_request(struct visit *visit, enum script script);

/* Sends that. LARDER_UNREACHABLE unless visit->reply is of one of those types, as bits. */
larder_status visit_send(struct visit *visit, unsigned types);

/* The same for a plain command, which it frees. An error is a reply of that type. */
larder_status visit_call(struct visit *visit, struct command *command, unsigned types);

/* For a reply that is not what the script returns. */
larder_status visit_confused(struct visit *visit);

/* Returns `status`. */
larder_status visit_end(struct visit *visit, larder_status status);

#define TYPE(name) (1U << REDIS_REPLY_##name)

void close_idle(larder_redis *redis);

larder_status check_key(const larder_redis *redis, larder *cache, const void *key, size_t key_len);

/* ---- layer.c -------------------------------------------------------------------------------- */

larder_layer layer_of(larder_redis *redis);

/* ---- changes.c: in Redis and for the other hosts, but not on this one ----------------------- */

larder_status change_delete(struct visit *visit, const void *key, size_t key_len);
larder_status change_invalidate(struct visit *visit, const char *const *tags, size_t count,
                                uint64_t *removed);
larder_status change_flush(struct visit *visit, const void *prefix, size_t prefix_len);

/* Looks at that many memberships, chosen at random, and forgets those of evicted entries. */
larder_status change_prune(struct visit *visit, size_t count);

#endif
