/* Filling in a caller's result, on the caller's thread. */
#ifndef FETCH_ENGINE_RESULT_H
#define FETCH_ENGINE_RESULT_H

#include "fetch/engine/lookup.h"

/* Makes it a miss, and leaves its buffer. */
void result_reset(larder_result *result);

/* Leaves found->value to its caller. */
void result_of_hit(const struct task *task, const struct found *found, larder_result *result);

/* Serves what there is without loading; with `needs_grace`, only if a window allows it. */
void result_of_fallback(const struct task *task, bool needs_grace, larder_result *result);

/* `end` is LARDER_OK if the task's load is over, and otherwise says why the caller gave it up. */
void result_of_load(struct task *task, larder_status end, larder_result *result);

#endif
