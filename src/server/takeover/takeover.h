/* How a primary comes by its contents. */
#ifndef SERVER_TAKEOVER_TAKEOVER_H
#define SERVER_TAKEOVER_TAKEOVER_H

#include "server/server.h"

/*
 * Creates the region and fills it: from the last primary's region if that survived a crash, else
 * from the snapshot if that is provably current, else with nothing. Then retires the old region.
 * Until that moment nothing has changed, so a crash in here is recovered from in the same way.
 */
larder_status takeover_run(struct server *server, const struct plan *plan,
                           const struct tier_plan *tier_plan, const larder_config *config,
                           struct error *error);

/* Decides what becomes of this primary's region. Call it while the workers are still connected. */
void takeover_bequeath(struct server *server);

/* ---- recover.c ------------------------------------------------------------------------------ */

/* A crashed primary's region, which is untrusted, and read-only but for its write buffer. */
struct wreck {
    struct region region;
    struct disk_index disk_index;
    struct intent intent;
    uint64_t tail;
    uint64_t head; /* short of an armed intent's records */
};

/*
 * Maps the region in that file and checks everything that recovery will follow. LARDER_CORRUPT if
 * no crash could have left it so. Call mapping_close() on wreck->region whatever the status.
 */
larder_status wreck_open(struct wreck *wreck, int fd, struct error *error);

/* After import_begin() with the wreck's lineage. `cold` may be NULL. */
void wreck_salvage(const struct wreck *wreck, struct store *store, struct tier *tier);

#endif
