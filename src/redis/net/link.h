/*
 * One thread's way to Redis: it sends a command to the server that has its hash slot, and follows
 * redirections and failovers. It repeats a command only if Redis has said that it did not run it.
 */
#ifndef REDIS_NET_LINK_H
#define REDIS_NET_LINK_H

#include "redis/net/pool.h"
#include "redis/net/router.h"

/* Set the first three, and leave the rest zero. */
struct link {
    struct router *router;
    struct pool *pool;             /* NULL to keep no connection but the latest */
    const struct waiter *waiter;   /* or NULL */
    struct connection *connection; /* the latest */
    /* Fail rather than use another connection, for a caller whose state belongs to this one. */
    bool is_pinned;

    /* Of the last call, if it failed. */
    struct failure failure;
    char refusal[16];  /* the first word of Redis's error, or empty */
    bool may_have_run; /* it was sent, and not answered */
    bool is_moving;    /* its slot is on its way to another server */
};

/* A reply for freeReplyObject(), of one of those types, or NULL. An error is a failure. */
redisReply *link_call(struct link *link, unsigned slot, struct command *command, unsigned types);

static inline bool link_was_refused(const struct link *link, const char *word)
{
    return strcmp(link->refusal, word) == 0;
}

/* Gives up its connection, and is no longer pinned. It can be used again. */
void link_release(struct link *link);

#endif
