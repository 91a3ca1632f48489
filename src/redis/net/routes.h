/* Which server has which hash slot. Under Sentinel, the master has them all. */
#ifndef REDIS_NET_ROUTES_H
#define REDIS_NET_ROUTES_H

#include "redis/net/reply.h"
#include "redis/settings.h"

#define SLOT_COUNT 16384

struct node {
    struct endpoint endpoint;
    bool is_suspect; /* it has failed since these routes were learnt */
};

/* All zero is empty. A function that fails may leave it partly filled. */
struct routes {
    struct node *nodes; /* replicas too, which have no slots */
    size_t node_count;
    uint16_t *owners; /* for each slot, 1 + an index of `nodes`, or 0 */
};

/* Each is NULL if there is none. */
struct node *routes_owner(const struct routes *routes, unsigned slot);
struct node *routes_find(const struct routes *routes, const struct endpoint *endpoint);

bool routes_assign(struct routes *routes, unsigned first, unsigned last,
                   const struct endpoint *endpoint);

/* From the reply of `asked` to CLUSTER SLOTS. */
bool routes_read_slots(struct routes *routes, const redisReply *reply,
                       const struct endpoint *asked);

/* A line for each node, as "HOST PORT 0-99 200-299". For free(); NULL without memory. */
char *routes_format(const struct routes *routes);
bool routes_parse(struct routes *routes, const char *text);

void routes_free(struct routes *routes);

/* False if those cannot be a host and a port. */
bool endpoint_make(struct endpoint *endpoint, const char *host, size_t host_len, long long port);

/* From an error of `asked`: "MOVED SLOT HOST:PORT", or the same with ASK. */
bool endpoint_of_redirection(struct endpoint *endpoint, const char *error,
                             const struct endpoint *asked);

#endif
