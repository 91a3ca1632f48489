/*
 * What a host's relay and its workers tell each other, as entries in the cache. Any of them can be
 * evicted or flushed, which costs time until it is written again, but never a wrong result.
 *
 *     down       Redis cannot be used, and why. It expires, so that someone tries again.
 *     down:SLOT  The same for one hash slot of a Cluster.
 *     host:ID    The settings with that id are current. Its value is the relay's routes.
 *     wanted     Namespaces that the layer is used in and are not known, a NUL after each.
 *     known:NS   The relay follows that namespace.
 *
 * Each function takes a handle on any namespace, or NULL, and waits for no primary that is absent.
 */
#ifndef REDIS_HOST_STATE_H
#define REDIS_HOST_STATE_H

#include <larder/larder.h>

#include "redis/failure.h"

/* In place of a slot. */
#define ALL_SLOTS (~0U)

void host_state_set_down(larder *cache, unsigned slot, const char *cause, int64_t ttl_ms);
/* The same, but it leaves one that is there, which may last longer. */
void host_state_add_down(larder *cache, unsigned slot, const char *cause, int64_t ttl_ms);
void host_state_set_up(larder *cache, unsigned slot);
bool host_state_is_down(larder *cache, unsigned slot, struct failure *cause);

/* False on failure. */
bool host_state_set_host(larder *cache, const char *id, const char *routes);

/* Changes with the routes. It is 0 if those settings are not known to be current. */
uint64_t host_state_host_version(larder *cache, const char *id);

/* For free(), or NULL. */
char *host_state_routes(larder *cache, const char *id);

void host_state_want(larder *cache, const char *ns);

/* `follow` returns whether that namespace is now on record. */
void host_state_take_wanted(larder *cache, bool (*follow)(void *arg, const char *ns), void *arg);

#endif
