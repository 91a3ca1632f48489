/* Finding a key in the layers, and refilling those that lack it. */
#ifndef FETCH_ENGINE_LOOKUP_H
#define FETCH_ENGINE_LOOKUP_H

#include "fetch/engine/freshness.h"
#include "fetch/engine/task.h"

struct found {
    enum freshness freshness;
    unsigned layer;
    larder_metadata metadata; /* without its tags */
    int64_t age_ms;
    void *value; /* from malloc(); NULL for a not-found, or if it was not wanted */
    uint64_t seen_version;
};

enum want {
    WANT_SERVABLE, /* the first that the policy serves, with refills; else the newest stale one */
    WANT_VIEW,     /* the same, but one in the first layer is not read */
    WANT_FALLBACK  /* the same as the first, counting one in grace too, and with no refills */
};

/* On the callers' handle. It reads only the parts of `task` that never change. */
larder_status lookup(const struct task *task, enum want want, struct found *found);

#endif
