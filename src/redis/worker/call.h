/* One of the library's calls, as it uses Redis for one or several requests. */
#ifndef REDIS_WORKER_CALL_H
#define REDIS_WORKER_CALL_H

#include <larder/redis.h>

#include "base/checks.h"
#include "redis/net/script.h"
#include "redis/worker/backend.h"

struct larder_redis {
    larder_layer layer;
    struct backend *backend; /* under process_lock() */
};

struct call {
    struct backend *backend;
    larder *cache; /* for the host's state and for errors; may be NULL */
    const char *ns;
    struct link link;
    struct request request;
    redisReply *reply; /* the latest */
};

/*
 * call_end() follows whatever the status. LARDER_UNREACHABLE at once if the breaker is open. A NULL
 * `ns` is the list of namespaces.
 */
larder_status call_begin(struct call *call, larder_redis *redis, larder *cache, const char *ns);

/* The same for a call that may lead to an entry on this host, which the relay has to look after. */
larder_status call_begin_to_cache(struct call *call, const larder_place *place);

/* Begins call->request. */
struct request *call_request(struct call *call, enum script script);

/* Sends that. LARDER_UNREACHABLE unless call->reply is of one of those types. */
larder_status call_send(struct call *call, unsigned types);

/* The same for a plain command, which it frees. */
larder_status call_command(struct call *call, struct command *command, unsigned types);

/* Counts and reports the link's failure. */
larder_status call_fail(struct call *call);

/* The same for a reply that is not what the script returns. */
larder_status call_fail_unexpected(struct call *call);

/* Returns `status`. */
larder_status call_end(struct call *call, larder_status status);

larder_status check_key(const larder_redis *redis, larder *cache, const void *key, size_t key_len);

#endif
