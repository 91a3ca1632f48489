/* Adding up the statistics. Workers write their own counters, so noise there spoils only figures.
 */
#ifndef SERVER_REQUESTS_STATISTICS_H
#define SERVER_REQUESTS_STATISTICS_H

#include "server/connections/connection.h"
#include "server/contents.h"

struct statistics {
    struct contents *contents;
    const struct connections *connections;
    struct flights *flights;
    int64_t started_us;
};

/* Frees the counters of processes that have gone, and counts the workers with no connection. */
uint64_t statistics_reap(const struct region *region);

void statistics_gather(const struct statistics *statistics, larder_stats *stats);

#endif
