/* Waiting for the network. */
#ifndef REDIS_NET_WAIT_H
#define REDIS_NET_WAIT_H

#include <pthread.h>
#include <stdint.h>

#include "redis/failure.h"

/* How the relay's threads wait. A worker passes NULL. */
struct waiter {
    int stop_fd;           /* a wait fails once this is readable */
    pthread_mutex_t *lock; /* held at all other times */
};

/* Until `fd` has those events. `deadline_ms` is by monotonic_ms(). */
bool wait_for(const struct waiter *waiter, int fd, short events, int64_t deadline_ms,
              struct failure *failure);

/* False if the waiter is told to stop. */
bool wait_a_while(const struct waiter *waiter, int64_t ms);

#endif
