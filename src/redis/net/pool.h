/* Connections that no thread is using. */
#ifndef REDIS_NET_POOL_H
#define REDIS_NET_POOL_H

#include "redis/net/connection.h"

/* All zero is empty. */
struct pool {
    SLIST_HEAD(, connection) idle; /* under process_lock() */
};

/* One that was last open to that endpoint, or to any if that is NULL. NULL if there is none. */
struct connection *pool_take(struct pool *pool, const struct endpoint *endpoint);

/* Frees one that is closed. NULL is ignored. */
void pool_give(struct pool *pool, struct connection *connection);

/* Frees those that pool_take() would return. */
void pool_drain(struct pool *pool, const struct endpoint *endpoint);

/* Frees those whose servers have hung up. */
void pool_drop_dead(struct pool *pool);

#endif
