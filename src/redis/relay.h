/*
 * The relay: a primary's companion, which makes the other hosts' changes on this one.
 *
 * Guarantee: for each change that Redis has accepted, this host makes it or flushes its namespace.
 *
 * Why: a namespace is announced before its first change, and its changes are numbered without a gap
 * within an epoch. The relay expects each number in turn. Whenever it reaches Redis afresh, it also
 * asks each namespace for its epoch and its oldest change, since changes that were lost leave no
 * gap until another follows. It notes where the stream ends before it flushes, so none falls
 * between.
 */
#ifndef REDIS_RELAY_H
#define REDIS_RELAY_H

#include <larder/companion.h>

#include "redis/positions.h"
#include "redis/request.h"

struct relay {
    const larder_post *post;
    const struct settings *settings;
    larder *cache;
    struct connection *connection;
    struct positions positions;
    bool distrusts; /* the saved positions were damaged */

    char listed_first[48]; /* the first id in the stream of namespaces, and the last one read */
    char listed_last[48];
    bool is_current; /* the last read found the end of every stream */
};

/* ---- follow.c: each is false, with the cause in the connection, if it has to be begun afresh - */

/* After connecting. */
bool follow_begin(struct relay *relay);

/* Reads what is new, waiting that long for something if it is not 0, and makes the changes. */
bool follow_read(struct relay *relay, int64_t wait_ms);

/* Begins afresh by itself if Redis has lost its data without hanging up. */
bool follow_check(struct relay *relay);

bool follow_flush(struct relay *relay, const char *ns);

#endif
