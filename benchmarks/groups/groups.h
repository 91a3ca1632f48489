/* Each group starts the systems it needs, reports its figures and stops them. main.c lists them. */
#ifndef BENCH_GROUPS_H
#define BENCH_GROUPS_H

#include "harness/measure.h"

typedef void group_fn(const struct plan *plan);

group_fn group_busy;
group_fn group_get;
group_fn group_instructions;
group_fn group_reads;
group_fn group_write;
group_fn group_mix;
group_fn group_tails;
group_fn group_scale;
group_fn group_nowait;
group_fn group_quiet;
group_fn group_tags;
group_fn group_capacity;
group_fn group_disk;
group_fn group_spill;
group_fn group_restart;
group_fn group_recovery;
group_fn group_fetch;
group_fn group_aging;
group_fn group_waiters;
group_fn group_entities;
group_fn group_limits;
group_fn group_fleet;

/* What group_instructions runs under callgrind, as `larder-bench --hits DIR NAMESPACE`. */
int instructions_hit(const char *dir, const char *ns);

#endif
