/* The table of results: Larder, a peer, their ratio, the target and whether it is met. */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include <stdint.h>

enum unit {
    UNIT_NANOSECONDS, /* less is better */
    UNIT_CPU_PERCENT, /* less is better */
    UNIT_BYTES,       /* less is better */
    UNIT_PER_SECOND,
    UNIT_COUNT,
    UNIT_SHARE,      /* of another rate */
    UNIT_HIT_PERCENT /* compared by difference, in points */
};

enum goal {
    GOAL_NONE,
    GOAL_NONE_AS_COST, /* the ratio is that of GOAL_COST */
    GOAL_ADVANTAGE,    /* at least `bound` times, or points, better than the peer */
    GOAL_COST,         /* at most `bound` times the peer's figure */
    GOAL_AT_LEAST,     /* Larder's own figure, whatever the peer's */
    GOAL_UNDER
};

struct figure {
    enum unit unit;
    double larder;
    const char *peer_name; /* NULL if there is none */
    double peer;
    enum goal goal;
    double bound;
};

/* Percentiles of a latency, in nanoseconds. */
struct spread {
    double p50;
    double p99;
    double p999;
};

struct text {
    char text[32];
};

/* With thousands separators. */
struct text grouped(uint64_t number);

/* From here on, no figure is said to meet or miss its target. */
void report_withhold_verdicts(void);

__attribute__((format(printf, 1, 2))) void report_heading(const char *format, ...);
void report_subheading(const char *text);
__attribute__((format(printf, 2, 3))) void report(struct figure figure, const char *label, ...);
void report_percentiles(const struct spread *larder, const char *peer_name,
                        const struct spread *peer);
void report_summary(void);

#endif
