/*
 * Reading streams over one connection: all of them, or in a Cluster those of one hash slot.
 *
 * Guarantee: for each change that Redis has accepted, this host makes it or flushes its namespace.
 *
 * Why: a namespace is announced in a list, which is a stream too, and its changes are numbered
 * without a gap within an epoch. The reader expects each number in turn. Whenever it reaches Redis
 * afresh, it also asks each namespace for its epoch and its oldest change, since changes that were
 * lost leave no gap until another follows. It notes where the stream ends before it flushes, so
 * none falls between.
 *
 * A worker *wants* a namespace before it stores anything of it, in case the announcement is lost.
 * One that has no position yet is read from its beginning only if Redis has lost nothing since.
 */
#ifndef REDIS_RELAY_READER_H
#define REDIS_RELAY_READER_H

#include "redis/net/sweep.h"
#include "redis/relay/host.h"

struct reader {
    struct host *host;
    unsigned slot;
    struct link link;
    bool has_begun;  /* ever, or has tried to */
    bool is_current; /* the last read found the end of every stream */
    size_t checks;   /* so far: it says whose turn is next */

    /* The first id in the list of namespaces, and the last one read. */
    char listed_first[48];
    char listed_last[48];

    struct sweep sweep;
    const struct follower *swept;
};

struct reader reader_make(struct host *host, unsigned slot);

/* Whether it reads the list of namespaces, and whether it reads that namespace. */
bool reader_has_list(const struct reader *reader);
bool reader_has(const struct reader *reader, const struct follower *follower);

/* Each of these three is false, with the cause in the link, if the reader has to begin afresh. */

/* Connects. */
bool reader_begin(struct reader *reader);

/* Reads what is new, waiting briefly if there is nothing else to do, and makes the changes. */
bool reader_read(struct reader *reader);

/* Once a second: notices that Redis has lost data without hanging up, and finds what to sweep. */
bool reader_check(struct reader *reader);

/* Hangs up. */
void reader_end(struct reader *reader);

#endif
