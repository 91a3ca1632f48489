/* Finding a host's addresses on a thread, since getaddrinfo() has no timeout of its own. */
#ifndef REDIS_NET_LOOKUP_H
#define REDIS_NET_LOOKUP_H

#include <netdb.h>

#include "redis/net/wait.h"
#include "redis/settings.h"

/* For freeaddrinfo(), or NULL. An address that is already numeric needs no thread. */
struct addrinfo *lookup(const struct endpoint *endpoint, const struct waiter *waiter,
                        int64_t deadline_ms, struct failure *failure);

#endif
