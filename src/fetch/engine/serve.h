/* Answering a fetch from the layers, and deciding what is left to do. */
#ifndef FETCH_ENGINE_SERVE_H
#define FETCH_ENGINE_SERVE_H

#include "fetch/engine/task.h"

enum next_step {
    NEXT_NOTHING,
    NEXT_REFRESH, /* the result is final, and stale */
    NEXT_LOAD
};

/* The result is final unless the next step is to load. */
enum next_step serve_cached(struct task *task, bool may_refresh_later, larder_result *result);

/* The same for a fetch that runs loaders itself: it asks for nothing that the task cannot do. */
enum next_step serve_or_plan_load(struct task *task, larder_result *result);

#endif
