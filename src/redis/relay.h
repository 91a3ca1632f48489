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
 *
 * A worker *wants* a namespace before it stores anything of it, in case the announcement is lost.
 * One that has no position yet is read from its beginning only if Redis has lost nothing since.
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
    bool has_complained_of_file;
    size_t checks; /* so far: it says whose turn is next */

    char listed_first[48]; /* the first id in the stream of namespaces, and the last one read */
    char listed_last[48];
    bool is_current; /* the last read found the end of every stream */
};

/* ---- relay.c -------------------------------------------------------------------------------- */

/* Follows the namespaces that workers want, and saves them. */
void relay_take_wanted(struct relay *relay);

/* ---- follow.c: each is false, with the cause in the connection, if it has to be begun afresh - */

/* After connecting. */
bool follow_begin(struct relay *relay);

/* Reads what is new, waiting that long for something if it is not 0, and makes the changes. */
bool follow_read(struct relay *relay, int64_t wait_ms);

/*
 * Begins afresh by itself if Redis has lost its data without hanging up. Each call also has one
 * namespace asked for its state, in case Redis has evicted that one's stream.
 */
bool follow_check(struct relay *relay);

bool follow_flush(struct relay *relay, const char *ns);

#endif
