#include "redis/net/pool.h"

#include "redis/process_lock.h"

static struct connection *take_first(struct pool *pool, const struct endpoint *endpoint,
                                     bool only_dead)
{
    struct connection *found;
    process_lock();
    SLIST_FOREACH (found, &pool->idle, of_pool) {
        if (only_dead ? !connection_is_usable(found)
                      : endpoint == NULL || endpoint_equals(&found->endpoint, endpoint))
            break;
    }
    if (found != NULL)
        SLIST_REMOVE(&pool->idle, found, connection, of_pool);
    process_unlock();
    return found;
}

struct connection *pool_take(struct pool *pool, const struct endpoint *endpoint)
{
    return take_first(pool, endpoint, false);
}

void pool_give(struct pool *pool, struct connection *connection)
{
    if (connection == NULL || connection->reader == NULL) {
        connection_free(connection);
        return;
    }
    process_lock();
    SLIST_INSERT_HEAD(&pool->idle, connection, of_pool);
    process_unlock();
}

void pool_drain(struct pool *pool, const struct endpoint *endpoint)
{
    struct connection *connection;
    while ((connection = pool_take(pool, endpoint)) != NULL)
        connection_free(connection);
}

void pool_drop_dead(struct pool *pool)
{
    struct connection *connection;
    while ((connection = take_first(pool, NULL, true)) != NULL)
        connection_free(connection);
}
