/* Puts systems under load from forked workers, all in the same way. */
#ifndef BENCH_LOAD_H
#define BENCH_LOAD_H

#include "harness/measure.h"
#include "harness/report.h"
#include "harness/workload.h"

#define MAX_BURST 1024

/* A running system. One that runs inside its clients has no pid. */
struct server {
    const char *path;
    pid_t pid;
    void *(*connect)(const struct server *server);
    void (*disconnect)(void *client);
    void *state;
};

/* Does one thing to each key, and ends the process unless every result is right. */
typedef void operation_fn(void *client, const struct key *keys, size_t count);

typedef void draw_fn(struct key *keys, size_t count, uint32_t range, uint64_t *seed);

struct load;

/* One round of something that goes on beside a load, from a client of its own. */
typedef void disturbance_fn(const struct load *load, void *client);

struct load {
    const struct server *server;
    operation_fn *operation;
    unsigned workers;
    uint32_t keys;    /* drawn uniformly from this many */
    uint32_t warm_up; /* how many of them each worker first goes through, untimed */
    size_t burst;     /* keys drawn, untimed, for each timed call of the operation */
    int64_t gap_ns;   /* from the start of one burst to the next; 0: flat out */
    bool settles;     /* the server finishes its background work before the next turn begins */
    draw_fn *draw;    /* NULL for keys_draw() */
    disturbance_fn *disturbance; /* repeated for as long as the load runs; or NULL */
    bool is_on_cpu_clock;        /* bursts are timed in the worker's CPU time */
    int64_t lead_ns;     /* after the warm-up, each worker runs flat out for this long, untimed */
    uint64_t work_steps; /* of compute() before each burst; they count in the rate alone */
};

/* One reader, who first reads every key so that no page fault is timed. */
static inline struct load load_of_reads(const struct server *server, operation_fn *get,
                                        uint32_t keys)
{
    return (struct load){server, get, 1, keys, .warm_up = keys, .burst = MAX_BURST};
}

struct outcome {
    double per_second;    /* summed over the workers */
    double share;         /* of the first load's rate in the same round */
    double latency_ns;    /* of one operation: the mean if flat out, else the median */
    double cpu_ns;        /* for one operation, workers and server together */
    struct spread spread; /* of the bursts of all rounds */
};

/* Applies the operation to the first `keys` keys in order, from this process. */
void load_fill(const struct server *server, operation_fn *operation, uint32_t keys);

/* Runs the loads in turn, round after round, and gives the medians of each. */
void load_compare(const struct plan *plan, const struct load *loads, size_t count,
                  struct outcome *medians);

#endif
