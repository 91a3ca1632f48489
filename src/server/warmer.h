/*
 * Filling a new region is mostly page faults. A thread takes those of the arena's start on another
 * core, ahead of the thread that is filling it.
 */
#ifndef SERVER_WARMER_H
#define SERVER_WARMER_H

#include <pthread.h>

#include "store/layout.h"

struct warmer {
    pthread_t thread;
    bool started;
    atomic_bool stopping;
    const struct region *region;
    uint64_t len;
};

/* If the thread cannot be started, the filling is only slower. */
void warmer_start(struct warmer *warmer, const struct region *region, uint64_t len);
void warmer_stop(struct warmer *warmer);

#endif
