/* Ending a primary that has served: saving its contents, or discarding them. */
#ifndef SERVER_SHUTDOWN_H
#define SERVER_SHUTDOWN_H

#include "server/companion.h"
#include "server/connections/serving.h"

/* Hangs up on every worker but those who asked for the stop, and ends as *serving->ending says. */
larder_status shutdown_run(struct serving *serving, struct companion *companion,
                           struct error *error);

/* Waits for the disk tier's threads, and frees it. */
void shutdown_close_tier(struct contents *contents);

#endif
