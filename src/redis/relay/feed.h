/* A thread that keeps one reader connected, and holds the breaker open while it is not. */
#ifndef REDIS_RELAY_FEED_H
#define REDIS_RELAY_FEED_H

#include "redis/relay/reader.h"

struct feed {
    struct reader reader;
    pthread_t thread;
    bool has_outcome;       /* it has caught up or been cut off, at least once */
    int64_t fresh_ms;       /* nothing that is cached of its namespaces was overtaken before this */
    int64_t in_step_ms;     /* when it last was; 0 if it never has been */
    int64_t cut_off_ms;     /* since when the breaker is open, or 0 */
    struct failure trouble; /* as last logged; empty while all is well */
    struct endpoint server; /* where it last began */
    SLIST_ENTRY(feed) of_relay;
};

/* It runs until the primary stops. NULL without memory or a thread. */
struct feed *feed_start(struct host *host, unsigned slot);

/* Flushes its namespaces if they would otherwise be staler than the settings allow by `soon_ms`. */
void feed_bound_staleness(struct feed *feed, int64_t soon_ms);

/* Without the lock. Waits for the thread, and frees the feed. */
void feed_join(struct feed *feed);

#endif
