/*
 * The relay: a primary's companion, which makes the other hosts' changes on this one.
 *
 * Its own thread never waits for the network. It keeps house, and starts a *feed* for the streams:
 * one in all, or in a Cluster one for each hash slot, so that no shard's trouble delays another's
 * changes.
 */
#ifndef REDIS_RELAY_RELAY_H
#define REDIS_RELAY_RELAY_H

#include <larder/companion.h>

#include "redis/settings.h"

/* Returns when the primary stops. */
void relay_run(const larder_post *post, const struct settings *settings);

#endif
