/*
 * Seeing that the refresh of a stale value happens.
 *
 * A refresh is queued for the pool, or for larder_fetcher_run_deferred(). If neither has run it in
 * time, the key's next stale hit does. A program that opens a fetcher for a moment has no next hit,
 * so closing leaves a note in the cache, and whoever would drop that refresh again runs it.
 */
#ifndef FETCH_ENGINE_REFRESH_H
#define FETCH_ENGINE_REFRESH_H

#include "fetch/engine/pool.h"

/*
 * For one call's tasks that were served stale. The result of tasks[i] is results[places[i]], and
 * is replaced if its refresh was overdue and has succeeded.
 */
void refresh_request(struct pool *pool, struct task *const *tasks, const size_t *places,
                     size_t count, larder_result *results);

/* Takes over the references. */
void refresh_at_close(const struct definition *definition, struct tasks *unstarted);

#endif
