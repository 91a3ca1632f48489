/* The caller's side of scripts/sweep.lua, which removes what is dead a slice at a time. */
#ifndef REDIS_NET_SWEEP_H
#define REDIS_NET_SWEEP_H

#include "redis/net/link.h"

/* All zero is one that has ended. */
struct sweep {
    redisReply *reply; /* the next slice */
    uint64_t killed;   /* valid entries, so far */
};

/* Takes a reply that begins or continues one. False, with the cause in `link`, if it is no such. */
bool sweep_take(struct sweep *sweep, struct link *link, redisReply *reply);

static inline bool sweep_has_ended(const struct sweep *sweep)
{
    return sweep->reply == NULL;
}

/* One slice; a failure ends the sweep. With `may_estimate` it may count the rest, and end. */
bool sweep_step(struct sweep *sweep, struct link *link, const char *ns, bool may_estimate);

/* What is left is dead all the same, and a relay will come to it. */
void sweep_abandon(struct sweep *sweep);

#endif
