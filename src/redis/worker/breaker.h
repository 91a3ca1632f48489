/*
 * The circuit breaker: while it is open, calls fail at once.
 *
 * It opens for the whole host, through the host's state: when a process has failed several times in
 * a row, and while the relay is cut off. The relay is the probe that closes it. If only workers
 * fail, it closes after a time, and their next failure opens it again. In a Cluster each hash slot
 * has its own; elsewhere `slot` is ALL_SLOTS.
 */
#ifndef REDIS_WORKER_BREAKER_H
#define REDIS_WORKER_BREAKER_H

#include <bsd/sys/queue.h>

#include "redis/host_state.h"

/* All zero is closed. */
struct breaker {
    SLIST_HEAD(, streak) streaks; /* under process_lock() */
};

bool breaker_is_open(struct breaker *breaker, larder *cache, unsigned slot, struct failure *cause);
void breaker_note_failure(struct breaker *breaker, larder *cache, unsigned slot,
                          const struct failure *cause);
void breaker_note_success(struct breaker *breaker, unsigned slot);
void breaker_free(struct breaker *breaker);

#endif
