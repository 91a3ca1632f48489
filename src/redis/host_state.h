/*
 * What a host's relay and its workers tell each other, as entries in the cache. Any of them can be
 * evicted or flushed, which costs time until it is written again, but never a wrong result.
 *
 *     down       Redis cannot be used, and why. It expires, so that someone tries again.
 *     host:ID    The settings with that id are current.
 *     wanted     Namespaces that the layer is used in and are not known, a NUL after each.
 *     known:NS   The relay follows that namespace.
 *
 * Each function takes a handle on any namespace, or NULL, and waits for no primary that is absent.
 */
#ifndef REDIS_HOST_STATE_H
#define REDIS_HOST_STATE_H

#include "redis/settings.h"

void host_state_set_down(larder *cache, const char *cause, int64_t ttl_ms);
/* The same, but it leaves one that is there, which may last longer. */
void host_state_add_down(larder *cache, const char *cause, int64_t ttl_ms);
void host_state_set_up(larder *cache);
bool host_state_is_down(larder *cache, char *cause, size_t size);

void host_state_set_host(larder *cache, const char *id);
bool host_state_is_host(larder *cache, const char *id);

void host_state_want(larder *cache, const char *ns);

/* `follow` returns whether that namespace is now on record. */
void host_state_take_wanted(larder *cache, bool (*follow)(void *arg, const char *ns), void *arg);

/* Flushes those namespaces, and leaves them wanted. False on failure. */
bool host_state_flush_wanted(larder *cache);

#endif
