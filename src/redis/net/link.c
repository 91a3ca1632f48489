#include "redis/net/link.h"

#include <stdio.h>

#include "redis/clock.h"

/* More than this many in a row mean that the nodes disagree, or that a slot is half moved. */
#define PROMPT_REDIRECTIONS 2
#define RETRY_PAUSE_MS 5

/* What to do after one attempt. */
enum next {
    FINISH,
    FOLLOW,     /* to where the router has the slot */
    FOLLOW_ASK, /* to `target`, this once */
    RELOCATE    /* the server did not run it, and another may have taken its place */
};

struct attempt {
    unsigned slot;
    struct command *command;
    struct endpoint target;
    bool is_asking;
    redisReply *reply;
};

static void give_up_connection(struct link *link)
{
    if (link->pool != NULL)
        pool_give(link->pool, link->connection);
    else
        connection_free(link->connection);
    link->connection = NULL;
}

void link_release(struct link *link)
{
    give_up_connection(link);
    link->is_pinned = false;
}

static bool connect_to(struct link *link, const struct endpoint *target)
{
    struct router *router = link->router;
    if (link->is_pinned)
        return connection_is_usable(link->connection) || fail(&link->failure, "it hung up");
    if (link->connection != NULL && !endpoint_equals(&link->connection->endpoint, target))
        give_up_connection(link);
    if (link->connection == NULL && link->pool != NULL)
        link->connection = pool_take(link->pool, target);
    if (link->connection == NULL)
        link->connection = connection_new(router->settings, &router->credentials, link->waiter);
    if (link->connection == NULL)
        return fail(&link->failure, "out of memory");
    return connection_ensure(link->connection, target, PEER_SERVER) ||
           fail(&link->failure, "%s", link->connection->failure.text);
}

static enum next read_error(struct link *link, struct attempt *attempt, const char *error)
{
    const struct endpoint *asked = &link->connection->endpoint;
    fail(&link->failure, "%s", error);
    snprintf(link->refusal, sizeof link->refusal, "%.*s", (int)strcspn(error, " "), error);
    bool has_moved = link_was_refused(link, "MOVED");
    if (link->router->is_cluster && (has_moved || link_was_refused(link, "ASK")) &&
        endpoint_of_redirection(&attempt->target, error, asked)) {
        if (has_moved)
            router_note_move(link->router, attempt->slot, &attempt->target);
        return has_moved ? FOLLOW : FOLLOW_ASK;
    }
    /* Only a script that deletes a key of a moving slot gets the second, and those can be repeated.
     */
    if (link_was_refused(link, "TRYAGAIN") || strstr(error, "non local key") != NULL)
        return FOLLOW;
    if (strstr(error, "READONLY ") == NULL && !link_was_refused(link, "UNBLOCKED") &&
        !link_was_refused(link, "CLUSTERDOWN"))
        return FINISH;
    /* After a failover, even the same address may lead to the new master. */
    connection_hang_up(link->connection);
    return RELOCATE;
}

static enum next try_once(struct link *link, struct attempt *attempt)
{
    if (!connect_to(link, &attempt->target))
        return RELOCATE;
    struct connection *connection = link->connection;
    if (connection->is_in_cluster && !router_has_routes(link->router)) {
        if (router_refresh(link->router, connection))
            return FOLLOW;
        link->failure = connection->failure;
        return FINISH;
    }
    redisReply *asked = attempt->is_asking ? connection_ask(connection, WORDS("ASKING")) : NULL;
    if (attempt->is_asking && asked == NULL) {
        link->failure = connection->failure;
        return FINISH;
    }
    freeReplyObject(asked);

    if (attempt->command->run_id_word != 0)
        command_replace(attempt->command, attempt->command->run_id_word, connection->run_id);
    redisReply *reply = connection_call(connection, attempt->command);
    if (reply == NULL) {
        link->failure = connection->failure;
        link->may_have_run = connection->was_sent;
        router_note_failure(link->router, &attempt->target);
        return FINISH;
    }
    if (reply->type != REDIS_REPLY_ERROR) {
        attempt->reply = reply;
        return FINISH;
    }
    enum next next = read_error(link, attempt, reply->str);
    freeReplyObject(reply);
    return next;
}

static bool locate(struct link *link, struct attempt *attempt)
{
    return router_locate(link->router, attempt->slot, link->waiter, &attempt->target,
                         &link->failure);
}

/* Whether the slot has another server than the one that failed. */
static bool relocate(struct link *link, struct attempt *attempt)
{
    struct endpoint found;
    struct failure unused;
    if (!router_locate(link->router, attempt->slot, link->waiter, &found, &unused) ||
        endpoint_equals(&found, &attempt->target))
        return false;
    attempt->target = found;
    return true;
}

static void name_the_server(struct link *link, const struct endpoint *target)
{
    if (router_has_routes(link->router))
        fail(&link->failure, "the %s at %s port %s: %s",
             link->router->is_cluster ? "node" : "master", target->host, target->port,
             link->failure.text);
}

static void pursue(struct link *link, struct attempt *attempt)
{
    int64_t deadline_ms = monotonic_ms() + link->router->settings->command_timeout_ms;
    bool has_relocated = false;
    for (unsigned count = 1;; count++) {
        struct endpoint tried = attempt->target;
        link->refusal[0] = '\0';
        enum next next = try_once(link, attempt);
        link->is_moving = next == FOLLOW || next == FOLLOW_ASK;
        attempt->is_asking = next == FOLLOW_ASK;
        if (next == RELOCATE)
            router_note_failure(link->router, &tried);

        bool goes_on = next != FINISH && !link->is_pinned;
        if (goes_on && next == RELOCATE) {
            goes_on = !has_relocated && relocate(link, attempt);
            has_relocated = true;
        } else if (goes_on && count > PROMPT_REDIRECTIONS && next == FOLLOW) {
            goes_on = wait_a_while(link->waiter, RETRY_PAUSE_MS);
        }
        if (!goes_on || (count > PROMPT_REDIRECTIONS && monotonic_ms() >= deadline_ms)) {
            if (attempt->reply == NULL)
                name_the_server(link, &tried);
            return;
        }
        if (next == FOLLOW && !locate(link, attempt))
            return;
    }
}

redisReply *link_call(struct link *link, unsigned slot, struct command *command, unsigned types)
{
    struct attempt attempt = {slot, command};
    link->refusal[0] = '\0';
    link->may_have_run = link->is_moving = false;
    if (link->is_pinned)
        attempt.target = link->connection->endpoint;
    else if (!locate(link, &attempt))
        return NULL;
    pursue(link, &attempt);
    if (attempt.reply == NULL || (types >> attempt.reply->type & 1))
        return attempt.reply;
    freeReplyObject(attempt.reply);
    fail(&link->failure, UNEXPECTED_REPLY);
    link->may_have_run = true;
    return NULL;
}
