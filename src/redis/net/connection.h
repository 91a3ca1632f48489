/*
 * One connection to one server: logging in, and a command at a time.
 *
 * hiredis encodes commands and decodes replies, but the socket is ours: its own raise SIGPIPE, leak
 * across exec, and time each system call where we need to time the whole command.
 */
#ifndef REDIS_NET_CONNECTION_H
#define REDIS_NET_CONNECTION_H

#include "redis/net/command.h"
#include "redis/net/reply.h"
#include "redis/net/tls.h"

enum peer {
    PEER_SERVER,
    PEER_SENTINEL
};

struct connection {
    const struct settings *settings;
    struct tls_credentials *credentials;
    struct endpoint endpoint;
    struct socket socket;
    struct tls *tls;     /* or NULL */
    redisReader *reader; /* NULL while it is closed */

    /* What the server said of itself. */
    char run_id[64];    /* names this run of it */
    char client_id[24]; /* "0" if it does not say */
    bool is_in_cluster;

    bool is_parked;         /* it has sent a command that is never answered */
    struct failure failure; /* of the last call that failed */
    bool was_sent;          /* and whether Redis may have run that all the same */
    SLIST_ENTRY(connection) of_pool;
};

/* A closed one, or NULL without memory. It borrows all three; `waiter` may be NULL. */
struct connection *connection_new(const struct settings *settings,
                                  struct tls_credentials *credentials, const struct waiter *waiter);
void connection_free(struct connection *connection);

/* Whether it is open, and the server has not hung up since its last use. */
bool connection_is_usable(const struct connection *connection);

/* Connects and logs in, unless it is usable and to that endpoint. */
bool connection_ensure(struct connection *connection, const struct endpoint *endpoint,
                       enum peer peer);
void connection_hang_up(struct connection *connection);

/*
 * A reply for freeReplyObject(), which may be an error; or NULL, and the connection is closed. The
 * server has the settings' time for it, and any for which the command blocks.
 */
redisReply *connection_call(struct connection *connection, const struct command *command);

/* The same for `words`, which end with a NULL. An error is NULL too, and is the failure's text. */
redisReply *connection_ask(struct connection *connection, const char *const *words);

/* Sends the command, and sets `is_parked`. */
bool connection_park(struct connection *connection, const struct command *command);

#endif
