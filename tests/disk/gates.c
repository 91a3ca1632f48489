#include "disk/gates.h"

#include <errno.h>
#include <semaphore.h>
#include <time.h>

#include "base/probe.h"
#include "support/fixture.h"

#define MOST_GATES 128

/* Only keeps a failure from hanging. */
#define PATIENCE_S 30

/* Semaphores, because a primary closes the descriptors that it inherits. */
struct gate {
    const char *name;
    atomic_bool closed;
    sem_t reached;
    sem_t opened;
};

static struct {
    atomic_uint count;
    struct gate all[MOST_GATES];
} * gates;

struct faults *faults;
void (*probe_observer)(const char *name);

static bool on_probe(const char *name)
{
    for (struct gate *gate = gates->all; gate < gates->all + gates->count; gate++) {
        if (!gate->closed || strcmp(gate->name, name) != 0 ||
            !atomic_exchange(&gate->closed, false))
            continue;
        sem_post(&gate->reached);
        while (sem_wait(&gate->opened) != 0)
            require(errno == EINTR);
    }
    if (probe_observer != NULL)
        probe_observer(name);
    return (faults->writes_fail && strcmp(name, "file.write-fails") == 0) ||
           (faults->sweeps_wait && strcmp(name, "compaction.resting") == 0) ||
           (faults->nothing_cached && strcmp(name, "load.not-cached") == 0);
}

void gates_install(void)
{
    gates = shared_memory(sizeof *gates);
    faults = shared_memory(sizeof *faults);
    probe_hook = on_probe;
}

struct gate *gate_close(const char *name)
{
    check(gates->count < MOST_GATES);
    struct gate *gate = &gates->all[gates->count];
    check(sem_init(&gate->reached, 1, 0) == 0 && sem_init(&gate->opened, 1, 0) == 0);
    gate->name = name;
    gate->closed = true;
    gates->count++;
    return gate;
}

void gate_await(struct gate *gate)
{
    struct timespec deadline;
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec += PATIENCE_S;
    while (sem_clockwait(&gate->reached, CLOCK_MONOTONIC, &deadline) != 0)
        check(errno == EINTR, "nothing came to %s", gate->name);
}

void gate_open(struct gate *gate)
{
    check(sem_post(&gate->opened) == 0);
}
