/* Answering a fetch from the layers, and deciding what is left to do. */
#ifndef FETCH_ENGINE_SERVE_H
#define FETCH_ENGINE_SERVE_H

#include "fetch/engine/pool.h"

enum next_step {
    NEXT_NOTHING,
    NEXT_REFRESH, /* the result is final, and stale */
    NEXT_LOAD
};

enum next_step serve_cached(struct task *task, bool may_refresh_later, larder_result *result);

/* True if no layer can serve the task and it has a loader. Otherwise the result is final. */
bool needs_load(struct pool *pool, struct task *task, larder_result *result);

#endif
