/* Times at which something is due, soonest first. Nothing here allocates. */
#ifndef SERVER_TIMERS_H
#define SERVER_TIMERS_H

#include <bsd/sys/tree.h>

#include "base/util.h"

/* All zero is a timer that is not set. */
struct timer {
    int64_t at;
    void *owner; /* NULL unless it is set */
    RB_ENTRY(timer) node;
};

/* All zero is an empty set. Its timers are all on one clock. */
RB_HEAD(timers, timer);

/* Setting it to INT64_MAX cancels it. */
void timers_set(struct timers *timers, struct timer *timer, int64_t at, void *owner);
void timers_cancel(struct timers *timers, struct timer *timer);

/* INT64_MAX if none is set. */
int64_t timers_next(struct timers *timers);

/* Cancels a timer that is due and returns its owner, or returns NULL. */
void *timers_take_due(struct timers *timers, int64_t now);

#endif
