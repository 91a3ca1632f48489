#include "redis/net/router.h"

#include <stdlib.h>

#include "redis/process_lock.h"

void router_close(struct router *router)
{
    routes_free(&router->routes);
    if (router->settings->uses_tls)
        tls_forget_credentials(&router->credentials);
}

bool router_has_routes(const struct router *router)
{
    return router->is_cluster || uses_sentinel(router->settings) ||
           router->settings->other_seed_count > 0;
}

/* Takes `fresh`. */
static void replace_routes(struct router *router, struct routes *fresh)
{
    process_lock();
    struct routes old = router->routes;
    router->routes = *fresh;
    router->is_cluster = !uses_sentinel(router->settings);
    router->version++;
    process_unlock();
    routes_free(&old);
}

/* ---- Asking --------------------------------------------------------------------------------- */

static bool ask_sentinel(struct connection *connection, struct routes *routes)
{
    const char *name = connection->settings->master_name;
    struct endpoint master;
    redisReply *reply =
        connection_ask(connection, WORDS("SENTINEL", "get-master-addr-by-name", name));
    if (reply == NULL)
        return false;
    const redisReply *host = element_of(reply, 0, REDIS_REPLY_STRING);
    const redisReply *port = element_of(reply, 1, REDIS_REPLY_STRING);
    bool is_unknown = reply->type == REDIS_REPLY_NIL;
    bool is_read = host != NULL && port != NULL &&
                   endpoint_make(&master, host->str, host->len, strtoll(port->str, NULL, 10)) &&
                   routes_assign(routes, 0, SLOT_COUNT - 1, &master);
    freeReplyObject(reply);
    return is_read ||
           fail(&connection->failure, is_unknown ? "it knows no such master" : UNEXPECTED_REPLY);
}

static bool ask_node(struct connection *connection, struct routes *routes)
{
    if (!connection->is_in_cluster)
        return fail(&connection->failure,
                    "it is in no Cluster, and only a Cluster has several hosts");
    redisReply *reply = connection_ask(connection, WORDS("CLUSTER", "SLOTS"));
    if (reply == NULL)
        return false;
    bool is_read = routes_read_slots(routes, reply, &connection->endpoint);
    freeReplyObject(reply);
    if (!is_read)
        return fail(&connection->failure, UNEXPECTED_REPLY);
    return routes->node_count > 0 || fail(&connection->failure, "its Cluster has no slots yet");
}

/* Those to ask: the seeds, and in a Cluster the other known nodes. For free(). */
static struct node *list_informants(struct router *router, size_t *count)
{
    const struct routes *routes = &router->routes;
    const struct endpoint *seed;
    process_lock();
    size_t known = router->is_cluster ? routes->node_count : 0;
    struct node *nodes = calloc(known + MOST_SEEDS, sizeof *nodes);
    for (*count = 0; nodes != NULL && *count < known; ++*count)
        nodes[*count] = routes->nodes[*count];
    for (size_t i = 0; nodes != NULL && (seed = settings_seed(router->settings, i)) != NULL; i++) {
        if (known == 0 || routes_find(routes, seed) == NULL)
            nodes[(*count)++].endpoint = *seed;
    }
    process_unlock();
    return nodes;
}

static bool learn_from(struct router *router, struct connection *connection,
                       const struct endpoint *endpoint)
{
    struct routes fresh = {0};
    bool is_sentinel = uses_sentinel(router->settings);
    if (connection_ensure(connection, endpoint, is_sentinel ? PEER_SENTINEL : PEER_SERVER) &&
        (is_sentinel ? ask_sentinel : ask_node)(connection, &fresh)) {
        replace_routes(router, &fresh);
        return true;
    }
    routes_free(&fresh);
    if (endpoint->host[0] == '\0')
        return false;
    return fail(&connection->failure, "the %s at %s port %s: %s", is_sentinel ? "Sentinel" : "node",
                endpoint->host, endpoint->port, connection->failure.text);
}

bool router_refresh(struct router *router, struct connection *connection)
{
    size_t count;
    struct node *nodes = list_informants(router, &count);
    if (nodes == NULL)
        return fail(&connection->failure, "out of memory");
    /* It begins with the last that answered, and leaves those that have failed to a second round.
     */
    process_lock();
    size_t first = router->next_to_ask;
    process_unlock();
    bool has_learnt = false;
    for (size_t turn = 0; turn < 2 * count && !has_learnt; turn++) {
        size_t index = (first + turn) % count;
        if (nodes[index].is_suspect != (turn >= count))
            continue;
        has_learnt = learn_from(router, connection, &nodes[index].endpoint);
        process_lock();
        router->next_to_ask = index + !has_learnt;
        process_unlock();
    }
    free(nodes);
    return has_learnt;
}

/* ---- Routing -------------------------------------------------------------------------------- */

static bool recall(struct router *router, unsigned slot, struct endpoint *endpoint,
                   bool *is_suspect)
{
    *is_suspect = false;
    if (!router_has_routes(router)) {
        *endpoint = router->settings->first_seed;
        return true;
    }
    process_lock();
    const struct node *owner = routes_owner(&router->routes, slot);
    if (owner != NULL) {
        *endpoint = owner->endpoint;
        *is_suspect = owner->is_suspect;
    }
    process_unlock();
    return owner != NULL;
}

bool router_recall(struct router *router, unsigned slot, struct endpoint *endpoint)
{
    bool is_suspect;
    return recall(router, slot, endpoint, &is_suspect);
}

bool router_locate(struct router *router, unsigned slot, const struct waiter *waiter,
                   struct endpoint *endpoint, struct failure *failure)
{
    bool is_suspect;
    if (recall(router, slot, endpoint, &is_suspect) && !is_suspect)
        return true;
    struct connection *connection = connection_new(router->settings, &router->credentials, waiter);
    if (connection == NULL)
        return fail(failure, "out of memory");
    if (router_refresh(router, connection))
        fail(failure, "no node has the hash slot %u", slot);
    else
        *failure = connection->failure;
    connection_free(connection);
    /* With no one to ask, the old server is the best guess. */
    return router_recall(router, slot, endpoint);
}

void router_note_failure(struct router *router, const struct endpoint *endpoint)
{
    process_lock();
    struct node *node = routes_find(&router->routes, endpoint);
    if (node != NULL)
        node->is_suspect = true;
    process_unlock();
}

void router_note_move(struct router *router, unsigned slot, const struct endpoint *endpoint)
{
    process_lock();
    routes_assign(&router->routes, slot, slot, endpoint);
    router->version++;
    process_unlock();
}

char *router_export(struct router *router)
{
    process_lock();
    char *text = routes_format(&router->routes);
    process_unlock();
    return text;
}

void router_import(struct router *router, const char *text)
{
    struct routes fresh = {0};
    if (routes_parse(&fresh, text) && fresh.node_count > 0)
        replace_routes(router, &fresh);
    else
        routes_free(&fresh);
}
