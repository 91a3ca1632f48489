/* Clocks, medians, and how long a run goes on. */
#ifndef BENCH_MEASURE_H
#define BENCH_MEASURE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MICROSECOND INT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define MAX_ROUNDS 15

struct plan {
    bool quick; /* too small and short for its figures to mean anything */
    unsigned rounds;
    int64_t sample_ns; /* how long one contender runs in one round */
    uint32_t shrink;   /* divides every number of keys */
    const char *only;  /* a shell pattern for the rows to run; or NULL */
};

/* Whether the row of that name is to be run. Only the longer groups ask. */
__attribute__((format(printf, 2, 3))) bool plan_includes(const struct plan *plan, const char *name,
                                                         ...);

int64_t now_ns(void);
void sleep_until(int64_t ns);

/* Keeps a core busy without touching memory. Unlike a wait, it stands still while preempted. */
void compute(uint64_t steps);
uint64_t compute_steps_in(int64_t ns);

/* User and system time of every thread of a process; 0 means this one. */
int64_t cpu_ns(pid_t pid);

/* Returns once the process is all but idle, so that work it put off is not charged to another. */
void await_idle(pid_t pid);

/* The most bytes that a live process has had resident, shared ones included. */
uint64_t peak_memory(pid_t pid);

/* The bytes that it has resident now, and that are neither shared nor of a file. */
uint64_t private_memory(pid_t pid);

/* Sorts the samples. */
double median(double *samples, size_t count);

#endif
