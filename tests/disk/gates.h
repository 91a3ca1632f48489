/* Holding a thread at one of the library's probes, and making its steps fail. */
#ifndef TESTS_DISK_GATES_H
#define TESTS_DISK_GATES_H

#include <stdatomic.h>
#include <stdbool.h>

/* Shared with every process that the test starts. */
extern struct faults {
    atomic_bool writes_fail;    /* every write to a segment, snapshot or journal */
    atomic_bool sweeps_wait;    /* no segment is swept unless someone is waiting for that */
    atomic_bool nothing_cached; /* the primary needs its disk thread to read any record */
} * faults;

/* Called at every probe, if it is set before the process is forked. */
extern void (*probe_observer)(const char *name);

void gates_install(void);

struct gate;

/* Holds the next thread, of any process, that comes to the probe. `name` must be a literal. */
struct gate *gate_close(const char *name);

/* Returns once a thread is held. */
void gate_await(struct gate *gate);

void gate_open(struct gate *gate);

#endif
