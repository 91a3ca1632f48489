/* Making the fleet's changes in this host's cache. */
#ifndef REDIS_RELAY_APPLY_H
#define REDIS_RELAY_APPLY_H

#include "redis/relay/host.h"

/* An entry of a stream. */
struct message {
    const char *id;
    const char *kind;
    const redisReply *subject;
    const char *host; /* that made it */
    bool is_repeat;   /* of an earlier one, for hosts with release 1.0 */
};

/* False unless it has an id and a subject. */
bool message_read(const redisReply *entry, struct message *message);

bool is_every_namespace(const char *ns);

/* Entries of the follower's stream. If any is missing, it flushes the namespace. */
bool apply_changes(struct host *host, struct follower *follower, const redisReply *entries,
                   struct failure *failure);

bool apply_flush(struct host *host, const char *ns, struct failure *failure);

/* Flushes the namespace, logs why, and goes on from that position. */
bool apply_restart(struct host *host, struct follower *follower, struct position position,
                   const char *why, struct failure *failure);

#endif
