/*
 * A fetcher, for the files that hold its public calls. All of fetch/ is built on the public API.
 *
 * Each line calls only those below it:
 *
 *     fetch, many, steps, changes, stats    the public calls
 *     fetcher                               opening, closing and checking
 *     prewarm, refresh, serve, warnings     when a key is loaded
 *     dispatch                              on which thread
 *     pool
 *     load, result, refresh_queue           a load, and what its caller gets
 *     fleet, lookup                         reading the layers
 *     answer, store                         writing them
 *     task, report
 *     definition, freshness, layer_stack, tag_set
 */
#ifndef FETCH_ENGINE_FETCHER_H
#define FETCH_ENGINE_FETCHER_H

#include "fetch/engine/prewarm.h"
#include "fetch/engine/warnings.h"

struct larder_fetcher {
    int64_t fast_path_ttl_ms; /* a hit younger than this needs no more than counting; or 0 */
    bool starts_in_shared;    /* a fresh entry in the shared cache is all that a hit needs */
    struct definition definition;
    struct reporter reporter;
    struct pool pool;
    struct prewarmer prewarmer;
};

/* Every public call begins with one of these two. */
larder_status check_options(larder_fetcher *fetcher, const larder_fetch_options *options);

/* This one also makes the result a miss, or that failure. */
larder_status check_call(larder_fetcher *fetcher, const larder_fetch_options *options,
                         larder_result *result);

/* For a checked call that may run loaders: gives its warnings, and prewarms if that is overdue. */
void begin_fetch(larder_fetcher *fetcher, const larder_fetch_options *options, enum call_kind kind);

#endif
