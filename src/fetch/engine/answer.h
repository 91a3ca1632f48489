/* A loader's answer, and the entry that it becomes. */
#ifndef FETCH_ENGINE_ANSWER_H
#define FETCH_ENGINE_ANSWER_H

#include "fetch/engine/task.h"

/* Works out the metadata of a task's answer, and its lifetime, with 0 for the cache's default. */
larder_status describe_answer(const struct task *task, larder_metadata *metadata,
                              int64_t *lifetime_ms);

#endif
