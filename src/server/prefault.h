/*
 * Filling a new region is mostly page faults. A thread takes those of the arena's start on another
 * core, ahead of the thread that is filling it.
 */
#ifndef SERVER_PREFAULT_H
#define SERVER_PREFAULT_H

#include <pthread.h>

#include "store/layout.h"

struct prefault {
    pthread_t thread;
    bool started;
    atomic_bool stopping;
    const struct region *region;
    uint64_t len;
};

/* If the thread cannot be started, the filling is only slower. */
void prefault_start(struct prefault *prefault, const struct region *region, uint64_t len);
void prefault_stop(struct prefault *prefault);

#endif
