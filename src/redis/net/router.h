/*
 * Finding the server for a hash slot: the URL's, the one that the Sentinels name, or a Cluster's
 * shard. A process's threads share one router.
 */
#ifndef REDIS_NET_ROUTER_H
#define REDIS_NET_ROUTER_H

#include <stdatomic.h>

#include "redis/net/connection.h"
#include "redis/net/routes.h"

/* Set `settings`, and leave the rest zero. */
struct router {
    const struct settings *settings;
    struct tls_credentials credentials;
    atomic_bool is_cluster;
    atomic_uint version; /* rises when the routes may have changed */
    /* Under process_lock(). */
    struct routes routes;
    size_t next_to_ask;
};

void router_close(struct router *router);

/* Whether a slot's server can be another than the URL's. */
bool router_has_routes(const struct router *router);

/* Without the network. False if it is not known. */
bool router_recall(struct router *router, unsigned slot, struct endpoint *endpoint);

/* First learns the routes afresh, if the slot's server is not known or has failed. */
bool router_locate(struct router *router, unsigned slot, const struct waiter *waiter,
                   struct endpoint *endpoint, struct failure *failure);

/* Asks each Sentinel or node in turn, over `connection`, until one answers. */
bool router_refresh(struct router *router, struct connection *connection);

void router_note_failure(struct router *router, const struct endpoint *endpoint);
void router_note_move(struct router *router, unsigned slot, const struct endpoint *endpoint);

/* The routes as text, for free(), by which the relay hands them to the workers. */
char *router_export(struct router *router);
void router_import(struct router *router, const char *text);

#endif
