/* What `top` knows: the latest readings, the rates between them, and their history. */
#ifndef CLI_TOP_SAMPLER_H
#define CLI_TOP_SAMPLER_H

#include <larder/larder.h>

#include "commands/totals.h"

enum {
    SAMPLER_HISTORY = 256
};

/* Each is a second, or NAN where there were not two readings to compare. */
struct rates {
    double operations;
    double hits;
    double misses;
    double writes;
    double evictions;
    double expirations;
    double disk_hits;
    double invalidations;
    double loads;
    double hit_rate; /* from 0 to 1; NAN also if nothing was read */
};

/* One worker process, summed over its handles. */
struct process_rates {
    uint64_t pid;
    double reads;
    double hit_rate;
};

/*
 * Counts namespaces a slice at a time. Keys are listed in the order of their hashes, so a pass that
 * is under way is a fair sample, and stands in until the first one has finished.
 */
struct namespace_scan {
    larder_cursor *cursor;
    struct totals counting;
    uint64_t seen;
    struct totals counted;
    bool has_finished;
};

/* Set `dir`, leave the rest zero, and end with sampler_close(). */
struct sampler {
    const char *dir;
    larder *cache;
    char error[256]; /* why the latest reading failed; empty if it did not */

    int64_t read_at_ms;
    larder_stats stats;
    struct rates history[SAMPLER_HISTORY]; /* newest first */
    size_t history_len;

    larder_worker *handles; /* by pid, then id */
    size_t handle_count;
    struct process_rates *processes; /* busiest first */
    size_t process_count;
    struct namespace_scan scan;
};

/* Takes a reading, attaching first if need be, and counts namespaces for up to `budget_ms`. */
larder_status sampler_read(struct sampler *sampler, int64_t budget_ms);

/* Largest first. Multiply their figures by *scale, which is 1 unless they are estimates. */
const struct totals *sampler_namespaces(const struct sampler *sampler, double *scale);

void sampler_close(struct sampler *sampler);

#endif
