/* What the relay's threads share. Each holds the waiter's lock at all times, except while it waits.
 */
#ifndef REDIS_RELAY_HOST_H
#define REDIS_RELAY_HOST_H

#include <larder/companion.h>

#include "redis/net/router.h"
#include "redis/relay/positions.h"

struct host {
    const larder_post *post;
    const struct settings *settings;
    larder *cache;
    struct waiter waiter;
    struct router router;
    struct positions positions;
    bool is_sharded; /* Redis is a Cluster, so each hash slot has a feed of its own */

    bool has_complained_of_file;
    char *published_routes;
    unsigned published_version; /* the router's */
};

/* Follows the namespaces that workers want, and saves them. */
void host_take_wanted(struct host *host);

/* Saves the positions if they have changed. */
bool host_save(struct host *host);

/* Tells the workers that these settings are current, and the routes, unless they know. */
void host_publish(struct host *host);

#endif
