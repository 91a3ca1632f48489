/* Finding a host's addresses on a thread, since getaddrinfo() has no timeout of its own. */
#ifndef REDIS_LOOKUP_H
#define REDIS_LOOKUP_H

#include <netdb.h>

#include "redis/settings.h"

struct lookup;

/* NULL without memory or a thread. An address that is already numeric needs no thread. */
struct lookup *lookup_start(const struct settings *settings);

/*
 * Waits until at most that time on CLOCK_MONOTONIC, and returns EAI_INPROGRESS or what
 * getaddrinfo() did. *found lasts as long as the lookup.
 */
int lookup_wait(struct lookup *lookup, int64_t until_ms, const struct addrinfo **found);

/* Whether or not it has finished. */
void lookup_drop(struct lookup *lookup);

#endif
