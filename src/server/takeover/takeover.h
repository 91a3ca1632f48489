/* How a primary comes by its contents. */
#ifndef SERVER_TAKEOVER_TAKEOVER_H
#define SERVER_TAKEOVER_TAKEOVER_H

#include "server/connections/sessions.h"
#include "server/contents.h"

struct takeover_terms {
    const larder_config *config;
    const struct plan *plan;
    const struct tier_plan *tier_plan;
    uint64_t owner; /* owner_identity(), which counts if the cache is transient */
};

/*
 * Creates the region and fills it: from the last primary's region if that survived a crash, else
 * from the snapshot if that is provably current, else with nothing. Then retires the old region.
 * Until that moment nothing has changed, so a crash in here is recovered from in the same way.
 * `sessions` gets its own memory before then too, so that nothing is left to fail afterwards.
 */
larder_status takeover_run(struct contents *contents, struct sessions *sessions,
                           const struct takeover_terms *terms, struct error *error);

#endif
