/* A thread that runs jobs in order for an event loop, so that the loop never waits for the disk. */
#ifndef BASE_LANE_H
#define BASE_LANE_H

#include <bsd/sys/queue.h>
#include <pthread.h>

#include "base/util.h"

/* Embedded in the caller's struct, which is the thread's from lane_submit() until `done`. */
struct job {
    void (*run)(void *arg);  /* on the lane's thread */
    void (*done)(void *arg); /* in lane_collect() */
    void *arg;
    bool busy;
    STAILQ_ENTRY(job) link;
};

struct lane {
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t wake;
    STAILQ_HEAD(jobs, job) todo, finished;
    bool started;
    bool closing;
    int event_fd;
    size_t in_flight;
    uint64_t collected; /* jobs, ever */
};

/* `event_fd` is written when a job has run. Returns 0 or an error number. */
int lane_start(struct lane *lane, const char *name, int event_fd);

void lane_submit(struct lane *lane, struct job *job);

/* Calls `done` for every job that has run. */
void lane_collect(struct lane *lane);

/* Runs what was submitted, and ends the thread. Does nothing to a lane that is all zero. */
void lane_stop(struct lane *lane);

#endif
